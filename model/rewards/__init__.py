"""Rewards: what a person earns, before it is tied to a model."""
