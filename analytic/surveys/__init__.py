"""The survey samples behind a model, and their resamples."""
