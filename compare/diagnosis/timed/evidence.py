"""The evidence (see `evidence`) in lists of events and in states seen at visits."""

from dataclasses import replace

import numpy as np
from scipy import special

from ....model.arrays.continuous import ContinuousSchedule
from ....model.arrays.problem import Problem
from ....model.continuous import ContinuousModel
from ....model.support.types import Floats
from ...external.microdata.amounts import ROUND_OFF
from ...external.microdata.lives import Lives
from ...external.path_totals import is_random
from ...external.timed.counts import by_age, starts
from ...external.timed.path_values import PathValues, path_values
from ...external.timed.records import Records

_SAMPLE = 2_000  # Where paths determine totals, so many people settle any number.


def deviance_residuals(observed: Floats, expected: Floats) -> Floats:
    """Of counts."""
    expected = expected.clip(1e-100)
    deviance = 2 * special.kl_div(observed, expected).clip(0)
    return np.asarray(np.sign(observed - expected) * np.sqrt(deviance))


class TimedCounts:
    """The histories' starts, and their transitions in each age band."""

    def __init__(self, problem: Problem, records: Records) -> None:
        assert isinstance(problem.model, ContinuousModel)
        self.records, self._model = records, problem.model
        self._unchanged = by_age(problem.model, records)

    def residuals(self, problem: Problem) -> Floats:
        model = problem.model
        assert isinstance(model, ContinuousModel)
        moves = self._unchanged if model is self._model else by_age(model, self.records)
        both = moves, starts(problem, self.records)
        return np.concatenate([deviance_residuals(t.observed, t.expected).ravel() for t in both])

    def p_value(self, problem: Problem, numbers: int) -> float:
        return 1.0  # The audit has its own tests over all ages.


class EventAmounts:
    """Each person's totals against what that person's events earn."""

    def __init__(self, problem: Problem, lives: Lives) -> None:
        if lives.people > _SAMPLE:
            lives = lives.take(np.linspace(0, lives.people - 1, _SAMPLE).astype(np.int64))
        assert lives.records is not None
        self.records, self._measures = lives.records, problem.measures
        self.columns: dict[int, tuple[Floats, Floats]] = {}  # Totals, and their weights.
        self._unchanged = np.zeros(0)
        if self.records.kind != "events" or (paths := self._paths(problem, self.records)) is None:
            return
        for m, name in enumerate(problem.names):
            if name not in lives.readings or is_random(problem.schedule, name):
                continue
            due = paths.totals[m]
            reading = min(lives.readings[name], key=lambda r: float(np.abs(r.totals - due).sum()))
            used = reading.terms > 0
            used &= ~paths.unfinished[m] | ~(used & ~paths.unfinished[m]).any()
            if used.any():
                x, y = due[used], reading.totals[used]
                # The level of the values may be what is wrong, so the scatter is a regression's.
                scatter = float(np.sqrt(np.mean((y - x * (x @ y) / (x @ x or 1)) ** 2)))
                least = reading.rounding(float(y.std())) + ROUND_OFF * float(np.abs(y).max())
                least += float(paths.error[m].mean())
                self.columns[m] = reading.totals, used / max(scatter, least, 1e-100)
        self._unchanged = self._residuals(problem)

    @staticmethod
    def _paths(problem: Problem, records: Records) -> PathValues | None:
        assert isinstance(problem.schedule, ContinuousSchedule)
        return path_values(problem.schedule, records)

    def residuals(self, problem: Problem) -> Floats:
        return self._unchanged if problem.measures is self._measures else self._residuals(problem)

    def _residuals(self, problem: Problem) -> Floats:
        if not self.columns:
            return self._unchanged
        paths = self._paths(problem, replace(self.records, rounding=0.0))
        assert paths is not None  # The start is that of the problem, which had paths.
        return np.concatenate([(y - paths.totals[m]) * w for m, (y, w) in self.columns.items()])

    def p_value(self, problem: Problem, numbers: int) -> float:
        return 1.0  # The audit's own tests of totals against paths leave nothing to add.
