"""Results that need simulated lives."""
