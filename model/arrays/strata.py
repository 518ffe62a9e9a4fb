"""A cohort's schedules, one for each Markov chain that its people follow."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..support.types import Floats, Ints
from .continuous import ContinuousSchedule
from .schedule import Schedule

AnySchedule = Schedule | ContinuousSchedule


@dataclass(frozen=True)
class Strata:
    """Schedules of the same measures, with the share of the cohort that follows each.

    A plain model has one. A population of a mixture has one, or with frailty one for each node.
    """

    schedules: tuple[AnySchedule, ...]
    shares: Floats  # [stratum], all above 0.
    population: Ints  # [stratum]: its place in `labels`.
    labels: tuple[str, ...]  # Of the populations that have a share. A plain model has none.

    @classmethod
    def of(cls, cohort: "AnySchedule | Strata") -> "Strata":
        """A plain model's schedule as one stratum."""
        if isinstance(cohort, Strata):
            return cohort
        return cls((cohort,), np.ones(1), np.zeros(1, dtype=np.int64), ())

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the measures."""
        return self.schedules[0].names

    @property
    def is_random(self) -> bool:
        """Whether any value is drawn."""
        return any(schedule.draws for schedule in self.schedules)

    def known_orders(self) -> Ints:
        """For each measure, the highest order of moment that its values determine."""
        return np.asarray(np.min([each.known_orders() for each in self.schedules], axis=0))

    def _each(self, change: Callable[[AnySchedule], AnySchedule]) -> "Strata":
        return replace(self, schedules=tuple(map(change, self.schedules)))

    def combine(self, mix: Floats, names: Sequence[str] | None = None) -> "Strata":
        """Sums of the measures, with factors `mix[new, old]`."""
        return self._each(lambda schedule: schedule.combine(mix, names))

    def select(self, names: Sequence[str]) -> "Strata":
        """Some of the measures."""
        return self._each(lambda schedule: schedule.select(names))

    def twinned(self) -> "Strata":
        """Each measure twice, on the same path but with independent draws."""
        return self._each(lambda schedule: schedule.twinned())
