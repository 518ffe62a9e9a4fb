"""Sensitivity: how each statistic responds to each transition, value and starting share."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...model.ages import Timeline
from ...model.arrays.continuous import ContinuousSchedule
from ...model.arrays.problem import Problem
from ...model.arrays.rows import Rows
from ...model.arrays.schedule import Schedule, for_cohort, full_length, single_steps
from ...model.arrays.weights import step_discount
from ...model.chain import AGE_TOLERANCE, Model, applied, space_of
from ...model.result import Result, choose_pair
from ...model.rewards.algebra import Measures, Reward, parts_of, terms_of
from ...model.rewards.time_terms import origin_share
from ...model.start import Start
from ...model.support.limits import require_memory
from ...model.support.types import Floats
from ..numerics.adjoint import (
    Parameters,
    at_start,
    by_age,
    compensating,
    gradient,
    polarised,
    require_no_offset,
    to_probabilities,
)
from ..numerics.continuous import parameters
from ..numerics.continuous.derivatives import Points, Slopes
from ..numerics.selection import by_population, chains_of
from ..numerics.solution import STATISTICS, Solution, ratio, step_moments
from ..numerics.whole import Whole

_OWN_LIFE = (
    "Derivatives to rewards, values and initial values are for the life that is lived: a reward "
    "inside lost is held as it is. Derivatives to transitions include the lost life."
)
_WITHIN_INTERVALS = (
    "Some intensities change within an age interval. A derivative is to a constant added "
    "throughout the interval, an elasticity is to a factor on the whole curve there, and the value "
    "shown is the mean intensity. An open last interval holds all later ages."
)


class _Block(NamedTuple):
    """Some statistics, and each kind of parameter on which they depend."""

    label: str
    statistics: tuple[str, ...]
    values: Floats
    parameters: list[Parameters]


@dataclass(frozen=True)
class _Derivatives:
    """Derivatives in steps, each array beginning [statistic, age, phase]."""

    label: str
    statistics: tuple[str, ...]
    values: Floats
    transition: Floats
    start: Floats
    rewards: Mapping[str, Floats]  # By measure, on the schedule's rows.


def _compensated(schedule: Schedule, raw: Floats, compensate: str) -> Floats:
    """Derivatives `[statistic, age, phase, state]` to the model's own P, with rows kept at 1."""
    model, living = schedule.model, len(schedule.model.phases)
    if model.last_age == "close":  # Only the proportions of the causes matter in the last row.
        raw, dies = raw.copy(), model.P[-1, :, living:].sum(axis=1, keepdims=True)
        causes = raw[:, -1, :, living:]
        causes -= (causes * applied(model)[-1, :, living:]).sum(axis=2, keepdims=True)
        causes *= np.divide(1, dies, out=np.zeros_like(dies), where=dies > 0)
        raw[:, -1, :, :living] = 0
    space, P = space_of(model), model.P
    if not space.is_plain:
        raw, P = space.by_destination(raw), space.by_destination(P)
    if compensate == "proportional":
        return ratio(raw - (raw * P).sum(axis=3, keepdims=True), 1 - P)
    return raw - raw[:, :, np.arange(living), compensating(model, compensate)][..., None]


def _discount_factors(schedule: Schedule, reward: Reward) -> Floats:
    """By row, the discount factor of the reward's first part, and 0 beyond its horizon."""
    part = parts_of(reward)[0]
    run = np.append(0, schedule.final[:-1]).cumsum()
    elapsed = schedule.ages - schedule.ages[np.searchsorted(run, run)]
    ends = elapsed + schedule.model.steps[schedule.source]
    return (1 + part.rate) ** -elapsed * (ends <= part.horizon + AGE_TOLERANCE)


def _shares(schedule: Rows, derivative: Floats) -> Parameters:
    """The starting shares, at the ages where some start."""
    shares = by_age(schedule, schedule.start[None])[0]
    listed = np.broadcast_to(shares.any(axis=1, keepdims=True), shares.shape)
    return Parameters("start", "", shares, derivative, derivative * shares, listed)


@dataclass(frozen=True)
class _InSteps:
    """The blocks of a model in steps, which are worked out when they are read."""

    _schedule: Schedule
    _solution: Solution
    _rewards: Mapping[str, Reward]
    _derivatives: list[_Derivatives]

    def __iter__(self) -> Iterator[_Block]:
        for each in self._derivatives:
            yield _Block(each.label, each.statistics, each.values, self._parameters(each))

    @cached_property
    def _plain_rewards(self) -> tuple[Floats, Floats]:
        """Means before discounting: `[measure, age, phase, phase]`, and of the initial value."""
        model = self._schedule.model
        later, first = (
            step_moments(single_steps(model, self._rewards, first), 3)[0][:, : len(model.ages)]
            for first in (False, True)
        )
        return later, (first - later)[..., 0]

    def _parameters(self, block: _Derivatives) -> list[Parameters]:
        """Each kind of parameter on which the statistics in `block` depend."""
        schedule = self._schedule
        model, living = schedule.model, len(schedule.model.phases)
        space = space_of(model)
        own = np.s_[..., np.arange(living), space.living_state_of]
        P, starts = space.by_destination(model.P), _shares(schedule, block.start)
        found = [
            Parameters(
                "transition", "", P, block.transition, block.transition * P, np.ones_like(P, bool)
            ),
            starts,
        ]
        for name, by_row in block.rewards.items():
            m, reward = schedule.names.index(name), self._rewards[name]
            paid = by_row * _discount_factors(schedule, reward)[:, None, None]
            if model.last_age == "drop":
                paid[:, schedule.source == len(model.ages) - 1, :, :living] = 0
            to_paid = by_age(schedule, paid)
            early, late = step_discount(parts_of(reward)[0], model.steps[:, None, None])
            timings = {t for part in parts_of(reward) if (t := getattr(part.term, "timing", None))}
            leaving = origin_share(Timeline.of(model), min(timings, default="end"))
            leaving = leaving[:, :, space.state_of]
            survives = np.arange(model.P.shape[2]) < living
            share = np.where(survives, leaving, bool(timings))  # What is not discounted late.
            derivative = to_paid * (late + share * (early - late))
            values = space.by_destination(self._plain_rewards[0][m])
            initial, first = self._plain_rewards[1][m], schedule.start.any(axis=1, keepdims=True)
            earned = self._solution.mean[m] - (initial[schedule.source] * first)[..., None]
            scaled = space.by_destination(by_age(schedule, by_row * earned))
            found.append(
                Parameters("reward", name, values, space.by_destination(derivative), scaled, P > 0)
            )
            if any(part.term.initial() != "none" for part in parts_of(reward)):
                once = by_age(schedule, by_row.sum(axis=3) * first)
                found.append(
                    Parameters("initial", name, initial, once, once * initial, starts.listed)
                )
            if len(timings) == 1:
                arriving = (to_paid * late * (1 - leaving)).sum(axis=2)[..., :living]
                per_time = ((to_paid * early * leaving).sum(axis=3) + arriving) * model.steps[
                    :, None
                ]
                rate = values[own] / model.steps[:, None]
                every = np.ones_like(rate, bool)
                found.append(Parameters("value", name, rate, per_time, per_time * rate, every))
        return found


def _frame_of(model: Model, blocks: Iterable[_Block], whole: Whole) -> pd.DataFrame:
    phases = np.array(model.phases, dtype=object)
    targets = np.array((*model.states, *model.absorbing, ""), dtype=object)
    frames = []
    for block in blocks:
        for kind, of, values, derivative, scaled, listed in block.parameters:
            at = np.nonzero(listed)
            for s, statistic in enumerate(block.statistics):
                # An undefined statistic has no derivative. Adding 0.0 turns -0.0 into 0.0.
                slope = np.where(np.isfinite(block.values[s]), derivative[s][at] + 0.0, np.nan)
                columns = {
                    "measure": block.label, "statistic": statistic, "parameter": kind, "of": of,
                    "age": model.ages[at[0]], "from": phases[at[1]],
                    "to": targets[at[2]] if len(at) > 2 else "", "value": values[at],
                    "derivative": slope,
                    "elasticity": ratio(scaled[s][at], block.values[s]),
                }  # fmt: skip
                frames.append(pd.DataFrame(columns))
        if whole.share < 1:
            slope = np.where(np.isfinite(block.values), whole.to_share(block.label), np.nan)
            of_share = {
                "measure": block.label, "statistic": block.statistics, "parameter": "share",
                "of": "", "age": whole.age, "from": "", "to": "", "value": whole.share,
                "derivative": slope, "elasticity": ratio(slope * whole.share, block.values),
            }  # fmt: skip
            frames.append(pd.DataFrame(of_share))
    return pd.concat(frames, ignore_index=True)


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Result):
    """Exact derivatives and elasticities, from `analytic.sensitivity`.

    Attributes:
        conventions: The timing, last-age rule, start and notes behind the result.
        compensate: Where a change in a probability is offset: "stay", "proportional" or a state.
            It is "stay" in continuous time, where intensities change one at a time.

    Examples:
        >>> import mcwr
        >>> healthy = {"healthy": mcwr.rewards.occupancy("H")}
        >>> found = mcwr.analytic.sensitivity(mcwr.examples.italy(), healthy)
        >>> found.to_frame()["parameter"].unique().tolist()
        ['transition', 'start', 'reward', 'value']
    """

    compensate: str
    _model: Model
    _parts: Mapping[str, tuple[Model, Iterable[_Block], Whole]]

    @cached_property
    def _frame(self) -> pd.DataFrame:
        frames = {label: _frame_of(*part) for label, part in self._parts.items()}
        return by_population(frames, self._model)

    def to_frame(self) -> pd.DataFrame:
        """The derivatives and elasticities as a tidy table.

        Its columns are measure, statistic, parameter, of, age, from, to, value, derivative and
        elasticity. `parameter` is "transition" (a probability), "start" (a starting share, whose
        change is offset in the others in proportion), "reward" (the mean reward of a transition, in
        the measure named by `of`), "initial" (the mean sum paid at the start) or "value" (the mean
        value of a unit of time in a state). Rewards keep their spread. In continuous time
        "transition" is an intensity, changed throughout the interval that begins at `age`.

        For a mixture, population comes first and says whose parameter it is. Its "share" is one
        more, whose change is offset in the others in proportion.
        """
        return self._frame.copy()

    def _title(self) -> str:
        if self._model.time == "continuous":
            return "Elasticities to each intensity (the others are held as they are)"
        offset = {
            "stay": "in the probability of staying",
            "proportional": "in the other probabilities, in proportion",
        }.get(self.compensate, f"in the transition to {self.compensate}")
        return f"Elasticities to each transition (changes are offset {offset})"

    def _tables(self) -> list[pd.DataFrame]:
        frame = self._frame
        shown = frame["statistic"].isin(["mean", "sd", "covariance"])
        shown &= (frame["value"] > 0) | (frame["elasticity"].abs() > 0)
        frame = frame[shown & (frame["parameter"] == "transition") & (frame["derivative"] != 0)]
        keys = [*frame.columns.intersection(["population"]), "measure", "from", "to", "statistic"]
        sums = frame.groupby(keys, sort=False)["elasticity"].sum()
        return [sums.unstack(sort=False).rename_axis(columns=None).reset_index()]

    def _remarks(self) -> list[str]:
        what = "intensity" if self._model.time == "continuous" else "probability"
        return [
            f"Each is the percentage change in a statistic when the {what} of that transition "
            "rises by 1% at all ages."
        ]


def _start_slopes(schedule: Rows, raw: Floats) -> Floats:
    """Derivatives to each starting share, with the change offset in the others in proportion."""
    centred = raw - (raw * schedule.start).sum(axis=(1, 2), keepdims=True)
    opening = schedule.start.any(axis=1, keepdims=True)
    return by_age(schedule, np.where(opening, ratio(centred, 1 - schedule.start), 0))


def sensitivity(
    model: Model,
    measures: Measures = None,
    *,
    start: Start = None,
    start_age: float | None = None,
    compensate: str = "stay",
    pair: Sequence[str] | None = None,
) -> Sensitivity:
    """Exact derivatives of a cohort's mean, variance, SD, CV, skewness and covariance.

    The starting shares are parameters of their own, even if they came from "stable". In
    continuous time a transition's derivative is to a constant added to its intensity throughout an
    age interval, and its elasticity to a factor on the intensity there.

    Args:
        model: The Markov chain, from `mcwr.Model`, a `from_*` function or a reader.
        measures: A mapping from names to rewards, or one reward. By default, time in each living
            state and "total".
        start: Who is in the cohort: a state; "stable", the mix that survivors would settle into;
            shares by state, as in `{"H": 0.9, "U": 0.1}`; or shares by age and state, as in
            `{(50, "H"): 0.6, (60, "U"): 0.4}`. By default the model's prevalence if it has one, and
            otherwise its first state.
        start_age: The age at which the cohort starts. By default the model's first.
        compensate: Where a change in a probability is offset: in the probability of staying
            ("stay"), in that of the transition to a named state, or in all the others from the same
            state ("proportional"). Intensities need no offset, so they take only the default.
        pair: The names of the two measures whose covariance is included. By default the first two.

    Returns:
        A `Sensitivity`, with the derivative and elasticity of each statistic to each transition
        probability or intensity, reward and starting share.

    Raises:
        InputError: If an argument is not valid, or if the result would not fit in memory.

    Examples:
        >>> import mcwr
        >>> healthy = {"healthy": mcwr.rewards.occupancy("H")}
        >>> found = mcwr.analytic.sensitivity(mcwr.examples.italy(), healthy)
        >>> rows = found.to_frame().query("statistic == 'mean' and parameter == 'transition'")
        >>> onset = rows[(rows["from"] == "H") & (rows["to"] == "U")]
        >>> round(float(onset["elasticity"].sum()), 3)
        -0.166
    """
    problem = Problem.of(model, measures, start, start_age)
    named, members = problem.measures, chains_of(problem, "Sensitivity")
    both = choose_pair(problem.names, pair) if pair is not None or len(named) > 1 else None
    for schedule in problem.strata.schedules:
        schedule.require_afresh("Sensitivity")
    notes = [_OWN_LIFE] * any(term.inner() for each in named.values() for term in terms_of(each))
    parts: dict[str, tuple[Model, Iterable[_Block], Whole]] = {}
    for (label, _, own), whole in zip(members, Whole.of(problem, both), strict=True):
        chain = own.model
        if chain.time == "continuous":
            require_no_offset(compensate)
            rows = own.schedule
            assert isinstance(rows, ContinuousSchedule)
            parts[label] = chain, list(_in_continuous_time(rows, own.measures, whole)), whole
            notes += [_WITHIN_INTERVALS] * (len(rows.model.pieces.ages) > len(chain.ages))
        else:
            rows = for_cohort(chain, own.measures, own.mix.shares, full_length(chain, own.measures))
            parts[label] = chain, _in_steps(rows, own.measures, whole, compensate), whole
    conventions = problem.conventions()
    conventions = replace(conventions, notes=(*conventions.notes, *dict.fromkeys(notes)))
    return Sensitivity(conventions, str(compensate), problem.model, parts)


def _in_continuous_time(
    schedule: ContinuousSchedule, named: Mapping[str, Reward], whole: Whole
) -> Iterator[_Block]:
    model, pair = schedule.model, whole.pair
    points = Points.of(schedule.cut(model.ages[-1:] + model.steps[-1:]))
    schedule = points.schedule

    def derivatives(points: Points, m: int, slope: Floats) -> tuple[Slopes, Floats, Floats]:
        """To what holds through life, to a sum at the start, and to the starting shares."""
        adjoints, start = at_start(points.solution, m, slope)
        return points.slopes(m, adjoints), adjoints[..., 0].transpose(2, 0, 1), start

    def shared(found: Slopes, start: Floats) -> list[Parameters]:
        starts = _shares(schedule, _start_slopes(schedule, start))
        return [parameters.intensities(model, found), starts]

    for m, (name, reward) in enumerate(named.items()):
        found, once, start = derivatives(points, m, whole.slopes(m))
        own = parameters.rewards(points, name, reward, found, once)
        yield _Block(name, STATISTICS, whole.values(m), shared(found, start) + own)
    if pair is not None:
        mixed, factors = polarised(schedule.select(pair), whole.variances)
        both = points.paying(mixed)
        plus, minus = (derivatives(both, m, whole.pair_slopes(m)) for m in (0, 1))
        kinds: list[Parameters] = []
        for name, (x, y) in zip(pair, (np.ones(2), 1 / (4 * factors)), strict=True):
            found = Slopes(*(x * p + y * q for p, q in zip(plus[0], minus[0], strict=True)))
            kinds += [] if kinds else shared(found, plus[2] + minus[2])
            kinds += parameters.rewards(
                points, name, named[name], found, x * plus[1] + y * minus[1]
            )
        yield _Block(", ".join(pair), ("covariance",), whole.covariance, kinds)


def _in_steps(
    schedule: Schedule, named: Mapping[str, Reward], whole: Whole, compensate: str
) -> _InSteps:
    require_memory(
        8 * 30 * schedule.fixed.size, "This sensitivity", "Take fewer measures at a time."
    )
    solution, blocks = Solution.of(schedule), []
    for m, name in enumerate(schedule.names):
        found = gradient(solution, m, whole.slopes(m))
        to_P = _compensated(schedule, to_probabilities(schedule, m, found.steps), compensate)
        values, starts = whole.values(m), _start_slopes(schedule, found.start)
        blocks.append(
            _Derivatives(name, STATISTICS, values, to_P, starts, {name: found.steps[1].copy()})
        )
    if whole.pair is not None:
        blocks.append(_covariance(schedule.select(whole.pair), whole, compensate))
    return _InSteps(schedule, solution, named, blocks)


def _covariance(pair: Schedule, whole: Whole, compensate: str) -> _Derivatives:
    schedule, factors = polarised(pair, whole.variances)
    solution = Solution.of(schedule)
    plus, minus = (gradient(solution, m, whole.pair_slopes(m)) for m in (0, 1))
    to_P = to_probabilities(schedule, 0, plus.steps) + to_probabilities(schedule, 1, minus.steps)
    rewards = plus.steps[1] + minus.steps[1], (plus.steps[1] - minus.steps[1]) / (4 * factors[0])
    return _Derivatives(
        ", ".join(pair.names),
        ("covariance",),
        whole.covariance,
        _compensated(schedule, to_P, compensate),
        _start_slopes(schedule, plus.start + minus.start),
        dict(zip(pair.names, rewards, strict=True)),
    )
