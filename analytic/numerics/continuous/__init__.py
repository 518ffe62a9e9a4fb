"""Exact calculations in continuous time."""
