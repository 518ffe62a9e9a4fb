"""A file for each question that the exact engine answers."""
