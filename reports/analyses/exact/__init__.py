"""Results of the exact engine."""
