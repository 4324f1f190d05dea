"""Permanents with every digit, modulo primes or in integers."""
