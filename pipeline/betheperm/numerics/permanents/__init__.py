"""Exact permanents, and the partition sum Z."""
