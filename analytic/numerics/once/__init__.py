"""Exact results with values that are drawn once for life."""
