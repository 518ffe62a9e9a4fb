"""What a table means: a model, a life table, values, a survey or lives."""
