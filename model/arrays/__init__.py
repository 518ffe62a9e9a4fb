"""A model with its measures and start, as the arrays that both engines take."""
