"""Lives against a mixture, with or without a column for each person's population."""
