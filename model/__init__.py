"""The chain, its rewards, distributions of values and errors: what both engines read."""
