"""Distributions of values, for `rewards.value`, `transition_value` and `initial_value`."""

from .model.values.distributions import Distribution
from .model.values.finite import Bernoulli, Discrete, Moments, Sample
from .model.values.parametric import Gamma, Normal, Poisson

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
