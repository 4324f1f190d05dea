"""The unbiased estimate of a non-negative permanent, by sampling the sum over column sets."""
