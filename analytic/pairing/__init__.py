"""Exact results for one person who lives under two scenarios."""
