"""What audits, checks and the table of methods share for mixtures."""
