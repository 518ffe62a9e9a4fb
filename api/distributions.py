"""Distributions of values, for `rewards.value`, `transition_value` and `initial_value`."""

from .model.values.distributions import Distribution
from .model.values.finite import Bernoulli, Discrete, Moments, Sample
from .model.values.parametric import Gamma, Lognormal, Normal, Poisson

__all__ = [
    "Bernoulli",
    "Discrete",
    "Distribution",
    "Gamma",
    "Lognormal",
    "Moments",
    "Normal",
    "Poisson",
    "Sample",
]
