"""Exact results: Markov chains with rewards."""

from .batch import BatchMoments, batch_moments
from .bivariate import Joint, joint
from .by_age import Moments, moments
from .cohort import Summary, episode_length, summary
from .export import Matrices, matrices
from .univariate import Distribution, distribution

__all__ = [
    "BatchMoments",
    "Distribution",
    "Joint",
    "Matrices",
    "Moments",
    "Summary",
    "batch_moments",
    "distribution",
    "episode_length",
    "joint",
    "matrices",
    "moments",
    "summary",
]
