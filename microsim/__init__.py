"""Simulated lives."""

from .cohort import Cohort, episode_length, simulate
from .frequencies import Frequencies
from .people import histories, lives, stream_lives

__all__ = [
    "Cohort",
    "Frequencies",
    "episode_length",
    "histories",
    "lives",
    "simulate",
    "stream_lives",
]
