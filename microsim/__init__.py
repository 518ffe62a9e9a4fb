"""Simulated lives."""

from .results.cohort import Cohort, episode_length, simulate
from .results.frequencies import Frequencies
from .results.life_course import LifeCourse, life_course
from .results.lives import histories, lives, stream_histories, stream_lives
from .results.paired_lives import paired_lives
from .results.survey import interviews

__all__ = [
    "Cohort",
    "Frequencies",
    "LifeCourse",
    "episode_length",
    "histories",
    "interviews",
    "life_course",
    "lives",
    "paired_lives",
    "simulate",
    "stream_histories",
    "stream_lives",
]
