"""Distributions of values, for `rewards.value`, `transition_value` and `initial_value`."""

from .model.values.distributions import (
    Bernoulli,
    Discrete,
    Distribution,
    Gamma,
    Moments,
    Normal,
    Poisson,
    Sample,
)

__all__ = [
    "Bernoulli",
    "Discrete",
    "Distribution",
    "Gamma",
    "Moments",
    "Normal",
    "Poisson",
    "Sample",
]
