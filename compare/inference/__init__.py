"""The statistical tests of lives against exact values."""
