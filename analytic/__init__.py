"""Exact results: Markov chains with rewards."""

from .batch import BatchMoments, batch_moments
from .bivariate import Joint, joint
from .by_age import Moments, moments
from .cohort import Summary, episode_length, summary
from .course import LifeCourse, life_course
from .decomposition import Decomposition, decompose
from .derivatives import Sensitivity, sensitivity
from .expectancy import Sullivan, sullivan
from .export import Matrices, matrices
from .intervals import Uncertainty, uncertainty
from .univariate import Distribution, distribution

__all__ = [
    "BatchMoments",
    "Decomposition",
    "Distribution",
    "Joint",
    "LifeCourse",
    "Matrices",
    "Moments",
    "Sensitivity",
    "Sullivan",
    "Summary",
    "Uncertainty",
    "batch_moments",
    "decompose",
    "distribution",
    "episode_length",
    "joint",
    "life_course",
    "matrices",
    "moments",
    "sensitivity",
    "sullivan",
    "summary",
    "uncertainty",
]
