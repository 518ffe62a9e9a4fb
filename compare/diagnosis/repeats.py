"""Lives that occur more than once, as when a random stream is used again."""

import numpy as np

from ...model.support.types import Floats, Ints
from ..external.microdata.lives import Lives


def each_life_once(lives: Lives) -> Ints:
    """The people to keep, who are all of them unless the lives are repeated."""
    return _without_repeats(_signatures(lives))


def _signatures(lives: Lives) -> Floats:
    """Numbers `[k, person]` that are equal for two people only if their lives are."""
    if (records := lives.records) is not None:
        path = np.sqrt(np.abs(records.age) + np.pi) * np.sqrt(records.state + 7.1)
        return np.vstack([lives.totals, np.bincount(records.person, path)])
    if lives.transitions is None:
        return lives.totals
    transitions = lives.transitions
    marks = np.random.default_rng(0).random((transitions.step.max(initial=0) + 1, 2))[
        transitions.step
    ]
    path = marks[:, 0] * (transitions.origin + 1) + marks[:, 1] * transitions.target
    return np.vstack([lives.totals, np.bincount(transitions.person, path, transitions.people)])


def _without_repeats(lives: Floats) -> Ints:
    """The people to keep, if lives come in a repeating sequence or all in equal multiples."""
    n = lives.shape[1]
    _, which, counts = np.unique(lives.T, axis=0, return_inverse=True, return_counts=True)
    if len(counts) < 20:
        return np.arange(n)
    if (times := np.gcd.reduce(counts)) > 1:
        return np.argsort(which.ravel(), kind="stable")[::times]
    periods = np.arange(20, n // 2 + 1)
    for k in range(min(n // 2, 200)):
        periods = periods[(lives[:, periods + k] == lives[:, k : k + 1]).all(axis=0)]
    for period in periods[:5]:
        if np.array_equal(lives[:, period:], lives[:, :-period]):
            return np.arange(period)
    return np.arange(n)
