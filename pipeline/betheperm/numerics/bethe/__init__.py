"""The sum-product algorithm, the Bethe permanent, and the estimates built on it."""
