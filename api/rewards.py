"""Rewards: what a person earns at each step of life."""

from .model.rewards.algebra import Reward
from .model.rewards.kinds import (
    by_state,
    daly,
    entries,
    episodes,
    exits,
    groupings,
    initial_value,
    life_lost,
    lost,
    occupancy,
    prevalence,
    transition_value,
    transitions,
    value,
)

__all__ = [
    "Reward",
    "by_state",
    "daly",
    "entries",
    "episodes",
    "exits",
    "groupings",
    "initial_value",
    "life_lost",
    "lost",
    "occupancy",
    "prevalence",
    "transition_value",
    "transitions",
    "value",
]
