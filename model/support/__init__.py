"""Errors, checks, limits and other machinery that knows nothing of models."""
