"""All the minors of a permanent in one call."""
