"""Checking, balancing and splitting matrices, before any kernel sees them."""
