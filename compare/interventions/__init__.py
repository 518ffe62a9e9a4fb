"""Scenarios set against a baseline."""
