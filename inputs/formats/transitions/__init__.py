"""The layouts of tables of transitions."""
