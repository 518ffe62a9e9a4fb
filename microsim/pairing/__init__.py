"""The same people under several scenarios, with common random numbers."""
