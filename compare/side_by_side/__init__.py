"""One population through several methods."""
