"""Matrices without structure: Laplace expansion, and the formula of Glynn in two precisions."""
