"""Matrices with zeros or repeats: the sums over column sets and over roots of unity."""
