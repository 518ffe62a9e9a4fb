"""Rewards: what a person earns at each step of life. A named reward is a *measure*."""

from .model.rewards.kinds import *  # noqa: F403
from .model.rewards.kinds import __all__ as __all__
