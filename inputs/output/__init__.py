"""Writing tables and models."""
