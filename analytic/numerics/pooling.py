"""A cohort's moments, pooled over the Markov chains that its people follow."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...model.arrays.strata import AnySchedule, Strata
from ...model.chain import space_of
from ...model.support.types import Floats, Ints
from .backward import mixture
from .solution import Solution


@dataclass(frozen=True)
class Pooled:
    """The solution of each stratum. Moment arrays are as in `backward`."""

    strata: Strata
    solutions: tuple[Solution, ...]

    @classmethod
    def of(cls, cohort: AnySchedule | Strata, order: int = 3) -> "Pooled":
        """Run the recursion in each stratum."""
        strata = Strata.of(cohort)
        return cls(strata, tuple(Solution.of(each, order) for each in strata.schedules))

    def at_means(self) -> "Pooled":
        """With each random value fixed at its mean."""
        return replace(self, solutions=tuple(each.at_means() for each in self.solutions))

    @cached_property
    def _by_stratum(self) -> Floats:
        return np.stack([each.cohort for each in self.solutions], axis=1)

    @cached_property
    def cohort(self) -> Floats:
        """The cohort's moment array `[measure, order]`."""
        return mixture(self.strata.shares, self._by_stratum)

    @cached_property
    def cohort_covariance(self) -> Floats:
        """The cohort's covariances `[measure, measure]`."""
        shares = self.strata.shares
        within = np.stack([each.cohort_covariance for each in self.solutions], axis=2) @ shares
        covariance = within + self.between(shares, self._by_stratum)
        np.fill_diagonal(covariance, self.cohort[:, 2])
        return np.asarray(covariance)

    def between(self, shares: Floats, moments: Floats) -> Floats:
        """The covariances of the means of parts of the cohort, `moments[measure, part, order]`."""
        apart = (moments[..., 1] - self.cohort[:, 1:2]) * (len(shares) > 1)
        return np.asarray((apart * shares) @ apart.T)

    @cached_property
    def populations(self) -> tuple[Floats, Floats]:
        """The populations' shares, and their moment arrays `[measure, population, order]`."""
        return _pooled_by(self.strata.population, self.strata.shares, self._by_stratum)

    def _starts(self) -> Iterator[tuple[Ints, Floats, Floats]]:
        # A late prevalence may have cut more of the first ages from one model than from another.
        rows = max(len(schedule.model.ages) for schedule in self.strata.schedules)
        for share, each in zip(self.strata.shares, self.solutions, strict=True):
            schedule = each.schedule
            row, phase = np.nonzero(schedule.start)
            state = space_of(schedule.model).state_of[phase]
            source = schedule.source[row] + rows - len(schedule.model.ages)
            key = source * len(schedule.model.states) + state
            yield key, share * schedule.start[row, phase], each.moments[:, row, phase]

    @cached_property
    def group_keys(self) -> Ints:
        """For each starting group, the model's row times its number of states, plus the state."""
        return np.unique(np.concatenate([key for key, _, _ in self._starts()]))

    @cached_property
    def groups(self) -> tuple[Floats, Floats]:
        """The shares of those who start at one age in one state, and `[measure, group, order]`."""
        keys, shares, moments = zip(*self._starts(), strict=True)
        return _pooled_by(np.concatenate(keys), np.concatenate(shares), np.concatenate(moments, 1))


def part_slopes(share: float, part: Floats, whole: Floats) -> Floats:
    """The derivatives `[3, 3]` of the whole's mean, c2 and c3 to those of one of its parts."""
    if share == 1:
        return np.eye(3)
    d = part[1] - whole[1]
    third = [3 * (part[2] + d * d - whole[2]), 3 * d, 1]
    return np.asarray(share * np.array([[1, 0, 0], [2 * d, 1, 0], third]))


def share_slopes(part: Floats, whole: Floats) -> Floats:
    """The same `[3]` to a part's share, if all shares are then scaled to sum to 1."""
    d = part[1] - whole[1]
    third = part[3] + 3 * d * (part[2] - whole[2]) + d**3 - whole[3]
    return np.array([d, part[2] + d * d - whole[2], third])


def _pooled_by(keys: Ints, shares: Floats, moments: Floats) -> tuple[Floats, Floats]:
    """The shares and moment arrays of the parts that have each key, in the order of the keys."""
    which = np.unique(keys, return_inverse=True)[1]
    members = np.split(np.argsort(which, kind="stable"), np.bincount(which).cumsum()[:-1])
    pooled = [mixture(shares[m] / shares[m].sum(), moments[:, m]) for m in members]
    return np.bincount(which, shares).astype(float), np.stack(pooled, axis=1)
