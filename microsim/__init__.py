"""Simulated lives."""

from .cohort import Cohort, episode_length, simulate
from .course import LifeCourse, life_course
from .frequencies import Frequencies
from .people import histories, lives, stream_histories, stream_lives

__all__ = [
    "Cohort",
    "Frequencies",
    "LifeCourse",
    "episode_length",
    "histories",
    "life_course",
    "lives",
    "simulate",
    "stream_histories",
    "stream_lives",
]
