"""Parameter uncertainty: the samples behind a model, their resamples, and intervals."""
