"""The totals that go with histories in continuous time, and their tests against the paths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ....analytic.numerics.pooling import Pooled
from ....model.arrays.continuous import ContinuousSchedule
from ....model.arrays.problem import Problem
from ....model.support.errors import quoted
from ....model.support.types import Bools, Floats
from ...inference.p_values import Test, Unread
from ..microdata.amounts import ROUND_OFF, Reading
from ..path_totals import blank_values, is_random, match_test
from .path_values import PathValues
from .records import Records


@dataclass
class Totals:
    """Each measure's totals as far as they are known, and what was found on the way."""

    readings: dict[str, Reading] = field(default_factory=dict)
    # For the totals that stop with the follow-up, its length; None if that differs between people.
    horizons: dict[str, float | None] = field(default_factory=dict)
    from_paths: dict[str, Floats] = field(default_factory=dict)
    tests: list[Test] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    unread: list[Unread] = field(default_factory=list)


def totals_of(
    problem: Problem, paths: PathValues | None, records: Records,
    columns: Mapping[str, Sequence[Reading]],
) -> Totals:  # fmt: skip
    """From each measure's column, or else from the paths where events give them."""
    found, untested = Totals(), []
    if records.stale:  # The model's totals are not those of such a clock.
        return found
    schedules, moments = problem.strata.schedules, Pooled.of(problem.strata).cohort
    assert isinstance(schedules[0], ContinuousSchedule)
    censored = records.censored(schedules[0].model)
    horizon = _common_follow_up(records, censored)
    for m, name in enumerate(problem.names):
        readings, sd = columns.get(name, ()), float(np.sqrt(moments[m, 2]))
        known = paths is not None and paths.settled[m]
        known = known and not any(is_random(schedule, name) for schedule in schedules)
        unfinished = censored if paths is None else paths.unfinished[m]
        if readings:
            earned = paths.totals[m] != 0 if paths is not None and known else True
            if len(blank := np.flatnonzero((readings[0].terms == 0) & earned)):
                found.unread.append(blank_values(name, blank, records.who))
                continue
        if paths is not None and known:
            found.from_paths[name] = paths.totals[m]
            path = _Path(name, paths.totals[m], paths.error[m], unfinished, sd)
            if path.settle(found, readings, records):
                found.horizons[name] = horizon
        elif readings:
            means: dict[float | None, float] = {None: moments[m, 1]}
            if horizon and unfinished.any():
                cut = replace(problem, measures={name: problem.measures[name].horizon(horizon)})
                means[horizon] = Pooled.of(cut.strata).cohort[0, 1]
            options = [(reading, span) for span in means for reading in readings]
            reading, span = min(options, key=lambda o: abs(o[0].totals.mean() - means[o[1]]))
            found.readings[name] = reading
            found.horizons |= {name: span} if span else {}
            whole = ", and are read as covering the whole life" * bool(
                unfinished.any() and not span
            )
            found.notes += [
                *reading.notes,
                f"The totals of {name!r} are not tested against the paths, which do not give "
                f"them{whole}.",
            ]
        else:
            untested.append(name)
    if untested:
        why = "states at visits do not give them"
        if records.kind == "events":
            why = "the events alone do not give their values"
            if paths is None:
                why = "some histories begin at an age at which the cohort does not (--start-age)"
        found.notes.append(
            f"The totals of {quoted(untested)} are not tested, since {why}. A column for each "
            "would be."
        )
    return found


def _common_follow_up(records: Records, censored: Bools) -> float | None:
    """The time for which everyone was followed, if nobody was for longer."""
    followed = records.age[records.last] - records.age[records.first]
    if not censored.any() or followed.max() - followed[censored].min() > 2 * records.reach + 1e-6:
        return None
    return round(float(np.median(followed[censored])), 9)


@dataclass(frozen=True)
class _Path:
    """What the events say of one measure's totals."""

    name: str
    due: Floats
    error: Floats
    unfinished: Bools
    sd: float

    def allowance(self, reading: Reading) -> Floats:
        rounding = reading.rounding(self.sd) * reading.terms
        return rounding + self.error + ROUND_OFF * (np.abs(self.due) + self.sd)

    def matches(self, reading: Reading) -> Bools:
        return np.asarray(np.abs(reading.totals - self.due) <= self.allowance(reading))

    def settle(self, found: Totals, readings: Sequence[Reading], records: Records) -> bool:
        """Add the totals and their test, and say whether they stop with the follow-up."""
        error = float(np.sqrt(np.mean(self.error**2)))
        own = replace(Reading.of_totals(self.due), cells=np.zeros(0), error=error)
        if not readings:
            found.readings[self.name] = own
            return bool(self.unfinished.any())
        reading = max(
            readings,
            key=lambda r: (self.matches(r).sum(), -np.abs(r.totals - self.due).sum()),
        )
        matches = self.matches(reading)
        # Totals that cover the whole life differ from what most of the censored have earned.
        stops = self.unfinished.any() and matches[self.unfinished].mean() >= 0.5
        if stops and not matches.all():
            stops = matches[self.unfinished].all() or not matches[~self.unfinished].all()
        certain = np.ones_like(matches) if stops else ~self.unfinished
        found.notes += reading.notes
        if not certain.all():
            found.notes.append(
                f"The totals of {self.name!r} are read as covering the whole life, so those of "
                "the censored are not tested against their paths."
            )
        if certain.any():
            found.tests.append(
                match_test(
                    self.name, reading.totals, self.due, self.allowance(reading), certain,
                    records.who,
                )
            )  # fmt: skip
        found.readings[self.name] = own if matches.all() and not error else reading
        return bool(stops)
