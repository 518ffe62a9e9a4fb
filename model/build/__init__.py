"""Models from rates, logits, life tables and other forms in which they are published."""
