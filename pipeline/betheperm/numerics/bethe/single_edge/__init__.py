"""perm_B, and the fixed point of the single-edge graph that gives it."""
