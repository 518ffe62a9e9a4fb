"""Distributions of random values."""
