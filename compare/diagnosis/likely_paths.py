"""The totals of a model's likeliest paths, which the lives must show often enough.

With fixed rewards this is an exact test that needs no common unit, so it holds under discounting,
where the audit has no distribution to test. It tells apart causes whose moments are alike.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import special

from ...model.arrays.problem import Problem
from ...model.arrays.schedule import Schedule
from ...model.support.types import Floats
from ..external.microdata.amounts import ROUND_OFF
from ..external.microdata.lives import Lives
from ..external.path_totals import is_random
from ..external.rounding import rounding_of

_MOST_PATHS, _MOST_STEPS = 300, 2_000
_FEWEST_LIVES = 5  # A path that fewer are expected to take tells nothing.


def likely_paths(schedule: Schedule, least: float) -> tuple[Floats, Floats]:
    """The probabilities of the likeliest whole paths, and their fixed totals `[measure, path]`."""
    row, phase = np.nonzero(schedule.start)
    probability, totals = schedule.start[row, phase], np.zeros((len(schedule.names), len(row)))
    masses, ends = [np.zeros(0)], [totals[:, :0]]
    for _ in range(_MOST_STEPS):
        onward = probability[:, None] * schedule.P[row, phase]
        path, target = np.nonzero(onward >= least)
        if not len(path):
            break
        probability, row = onward[path, target], row[path]
        totals = totals[:, path] + schedule.fixed[:, row, phase[path], target]
        over = (target >= schedule.P.shape[1]) | schedule.final[row]
        masses.append(probability[over])
        ends.append(totals[:, over])
        kept = np.flatnonzero(~over)
        kept = kept[np.argsort(-probability[kept], kind="stable")[:_MOST_PATHS]]
        probability, totals, phase = probability[kept], totals[:, kept], target[kept]
        row = np.minimum(row[kept] + 1, len(schedule.P) - 1)
    probability = np.concatenate(masses)
    kept = np.argsort(-probability, kind="stable")[:_MOST_PATHS]
    return probability[kept], np.concatenate(ends, axis=1)[:, kept]


class CommonTotals:
    """The lives' totals, to be set against the likeliest paths. Histories need no such test."""

    def __init__(self, lives: Lives) -> None:
        self._people = lives.people
        names = () if lives.has_paths else lives.readings
        self._sorted = {name: np.sort(lives.totals[m]) for m, name in enumerate(names)}
        self._slack = {
            name: rounding_of(totals, float(totals.std())) + ROUND_OFF * np.abs(totals).mean()
            for name, totals in self._sorted.items()
        }

    def _paths(self, problem: Problem) -> tuple[Floats, dict[str, Floats]]:
        schedule = problem.schedule
        names = [name for name in self._sorted if not is_random(schedule, name)]
        if not names or not isinstance(schedule, Schedule):
            return np.zeros(0), {}
        probability, totals = likely_paths(schedule.select(names), _FEWEST_LIVES / self._people)
        return probability, dict(zip(names, totals, strict=True)) if len(probability) else {}

    def p_value(self, problem: Problem) -> float:
        """Whether any such total is too rare. None is too common, as other paths may give it."""
        probability, paths = self._paths(problem)
        found = []
        for name, totals in paths.items():
            given, slack = self._sorted[name], self._slack[name]
            counts = given.searchsorted(totals + slack, "right") - given.searchsorted(
                totals - slack
            )
            mass = (np.abs(totals[:, None] - totals) <= slack * 1e-6) @ probability
            found += special.bdtr(counts, self._people, mass.clip(0, 1 - 1e-12)).tolist()
        return min(1.0, min(found, default=1.0) * max(len(found), 1))

    def solutions(
        self, problem_at: Callable[[float], Problem], low: float, high: float
    ) -> Iterator[tuple[float, float]]:
        """Numbers from `low` to `high` at which a likely path has a total that is common.

        Each comes with the most that rounding can have changed it. The number must leave the
        probabilities alone, so that the paths are the same throughout.
        """
        numbers = np.linspace(low, high, 4)
        probability, paths = zip(*(self._paths(problem_at(x)) for x in numbers), strict=True)
        if not paths[0] or len({len(each) for each in probability}) > 1:
            return
        totals = {name: np.array([each[name] for each in paths]) for name in paths[0]}
        merit = {
            n: np.ptp(t, axis=0) * probability[0] / (self._slack[n] or 1) for n, t in totals.items()
        }
        name = max(merit, key=lambda each: merit[each].max())
        curve, slack = totals[name][:, merit[name].argmax()], self._slack[name]
        if np.ptp(curve) <= slack:
            return
        given = self._sorted[name]
        near = given[(curve.min() - slack <= given) & (given <= curve.max() + slack)]
        values, counts = np.unique(near, return_counts=True)
        inverse = np.polynomial.Polynomial.fit(curve, numbers, 3)
        for value in values[np.argsort(-counts, kind="stable")[:10]]:
            yield float(inverse(value)), slack * (high - low) / float(np.ptp(curve))
