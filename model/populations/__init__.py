"""Populations that differ for life, and scenarios that change them."""
