"""A file for each question that the simulator answers."""
