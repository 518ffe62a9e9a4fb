"""Checking analytic results that were computed elsewhere."""
