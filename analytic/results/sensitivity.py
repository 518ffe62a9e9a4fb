"""Sensitivity: how each statistic responds to each probability, value and starting share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ...model.ages import Timeline
from ...model.arrays.schedule import Schedule, for_cohort, full_length, single_steps
from ...model.chain import AGE_TOLERANCE, Model, applied, require_model, space_of
from ...model.result import Result, choose_pair, conventions_of
from ...model.rewards.algebra import Measures, Reward, parts_of, terms_of
from ...model.rewards.kinds import resolve_measures
from ...model.rewards.time_terms import origin_share
from ...model.start import Start, resolve_start
from ...model.support.limits import require_memory
from ...model.support.types import Floats
from ..numerics.adjoint import (
    ORDERS,
    by_age,
    columns_of,
    compensating,
    gradient,
    polarised,
    slopes,
    to_probabilities,
)
from ..numerics.solution import STATISTICS, Solution, ratio, statistics, step_moments

_OWN_LIFE = (
    "Derivatives to rewards, values and initial values are for the life that is lived: a reward "
    "inside lost is held as it is. Derivatives to transitions include the lost life."
)


@dataclass(frozen=True)
class _Block:
    """The derivatives of some statistics, each array beginning [statistic, age, phase]."""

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
    phases, P = np.arange(living), model.P
    if living > len(model.states):
        columns = columns_of(schedule)
        raw, P = raw[:, :, phases[:, None], columns], P[:, phases[:, None], columns]
    if compensate == "proportional":
        return ratio(raw - (raw * P).sum(axis=3, keepdims=True), 1 - P)
    return raw - raw[:, :, phases, compensating(schedule, compensate)][..., None]


def _clock(schedule: Schedule, reward: Reward) -> Floats:
    """By row, the discount factor of the reward's first part, and 0 beyond its horizon."""
    part = parts_of(reward)[0]
    run = np.append(0, schedule.final[:-1]).cumsum()
    elapsed = schedule.ages - schedule.ages[np.searchsorted(run, run)]
    ends = elapsed + schedule.model.steps[schedule.source]
    return (1 + part.rate) ** -elapsed * (ends <= part.horizon + AGE_TOLERANCE)


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Result):
    """Exact derivatives and elasticities, from `analytic.sensitivity`."""

    compensate: str
    _solution: Solution
    _rewards: Mapping[str, Reward]
    _blocks: tuple[_Block, ...]

    @cached_property
    def _plain_rewards(self) -> tuple[Floats, Floats]:
        """Means before discounting: `[measure, age, phase, phase]`, and of the initial value."""
        model = self._solution.schedule.model
        later, first = (
            step_moments(single_steps(model, self._rewards, first), 3)[0][:, : len(model.ages)]
            for first in (False, True)
        )
        return later, (first - later)[..., 0]

    def _parameters(self, block: _Block) -> list[tuple[str, str, Floats, Floats, Floats]]:
        """Kind, measure, values, derivatives, and derivatives to a proportional change."""
        schedule = self._solution.schedule
        model, living = schedule.model, len(schedule.model.phases)
        pick = np.s_[..., np.arange(living)[:, None], columns_of(schedule)]
        own = np.s_[..., np.arange(living), space_of(model).living_state_of]
        P, shares = model.P[pick], by_age(schedule, schedule.start[None])[0]
        found = [
            ("transition", "", P, block.transition, block.transition * P),
            ("start", "", shares, block.start, block.start * shares),
        ]
        for name, by_row in block.rewards.items():
            m, reward = schedule.names.index(name), self._rewards[name]
            paid = by_row * _clock(schedule, reward)[:, None, None]
            if model.last_age == "drop":
                paid[:, schedule.source == len(model.ages) - 1, :, :living] = 0
            derivative, values = by_age(schedule, paid), self._plain_rewards[0][m][pick]
            initial, first = self._plain_rewards[1][m], schedule.start.any(axis=1, keepdims=True)
            earned = self._solution.mean[m] - (initial[schedule.source] * first)[..., None]
            scaled = by_age(schedule, by_row * earned)[pick]
            found.append(("reward", name, values, derivative[pick], scaled))
            if any(part.term.initial() != "none" for part in parts_of(reward)):
                once = by_age(schedule, by_row.sum(axis=3) * first)
                found.append(("initial", name, initial, once, once * initial))
            timings = {t for part in parts_of(reward) if (t := getattr(part.term, "timing", None))}
            if len(timings) == 1:
                leaving = origin_share(Timeline.of(model), timings.pop())[
                    :, :, space_of(model).state_of
                ]
                arriving = (derivative * (1 - leaving)).sum(axis=2)[..., :living]
                per_time = ((derivative * leaving).sum(axis=3) + arriving) * model.steps[:, None]
                rate = values[own] / model.steps[:, None]
                found.append(("value", name, rate, per_time, per_time * rate))
        return found

    @cached_property
    def _frame(self) -> pd.DataFrame:
        model = self._solution.schedule.model
        phases = np.array(model.phases, dtype=object)
        targets = np.array((*model.states, *model.absorbing, ""), dtype=object)
        possible = (
            model.P[:, np.arange(len(phases))[:, None], columns_of(self._solution.schedule)] > 0
        )
        starts = by_age(self._solution.schedule, self._solution.schedule.start[None])[0]
        frames = []
        for block in self._blocks:
            for kind, of, values, derivative, scaled in self._parameters(block):
                listed = possible if kind == "reward" else np.ones(values.shape, dtype=np.bool_)
                at = np.nonzero(
                    listed & starts.any(axis=1, keepdims=True)
                    if kind in ("start", "initial")
                    else listed
                )
                for s, statistic in enumerate(block.statistics):
                    columns = {
                        "measure": block.label, "statistic": statistic, "parameter": kind, "of": of,
                        "age": model.ages[at[0]], "from": phases[at[1]],
                        "to": targets[at[2]] if len(at) > 2 else "", "value": values[at],
                        "derivative": derivative[s][at] + 0 * block.values[s],
                        "elasticity": ratio(scaled[s][at], block.values[s]),
                    }  # fmt: skip
                    frames.append(pd.DataFrame(columns))
        return pd.concat(frames, ignore_index=True)

    def to_frame(self) -> pd.DataFrame:
        """Columns: measure, statistic, parameter, of, age, from, to, value, derivative, elasticity.

        `parameter` is "transition" (a probability), "start" (a starting share; the others give
        way in proportion), "reward" (the mean reward of a move, in the measure named by `of`),
        "initial" (the mean sum paid at the start) or "value" (the mean value of a unit of time in
        a state). Rewards keep their spread.
        """
        return self._frame.copy()

    def _title(self) -> str:
        return f"Elasticities to each move (what gives way: {self.compensate})"

    def _tables(self) -> list[pd.DataFrame]:
        frame = self._frame
        shown = frame["statistic"].isin(["mean", "sd", "covariance"]) & (frame["value"] > 0)
        frame = frame[shown & (frame["parameter"] == "transition") & (frame["derivative"] != 0)]
        sums = frame.groupby(["measure", "from", "to", "statistic"], sort=False)["elasticity"].sum()
        return [sums.unstack(sort=False).rename_axis(columns=None).reset_index()]

    def _remarks(self) -> list[str]:
        return ["Each is the % change in a statistic when that move gets 1% likelier at all ages."]


def _start_slopes(schedule: Schedule, raw: Floats) -> Floats:
    """Derivatives to each starting share, with the others giving way in proportion."""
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

    Args:
        compensate: What gives way when a probability rises: "stay", the move to a named state,
            or "proportional" for all other moves in the row.
        pair: The two measures whose covariance is included; by default the first two.

    The starting shares are parameters of their own, even if they came from "stable".
    """
    named = resolve_measures(require_model(model), measures)
    origin = resolve_start(model, start, start_age)
    schedule = for_cohort(model, named, origin.shares, full_length(model, named))
    require_memory(
        8 * 30 * schedule.fixed.size, "This sensitivity", "Take fewer measures at a time."
    )
    solution, known = Solution.of(schedule), schedule.known_orders()
    blocks = []
    for m, name in enumerate(schedule.names):
        found = gradient(solution, m, slopes(solution.cohort[m]))
        values = np.array(list(statistics(solution.cohort[m]).values()))
        values[[ORDERS[statistic] > known[m] for statistic in STATISTICS]] = np.nan
        moves = _compensated(schedule, to_probabilities(schedule, m, found.moves), compensate)
        starts = _start_slopes(schedule, found.start)
        blocks.append(
            _Block(name, STATISTICS, values, moves, starts, {name: found.moves[1].copy()})
        )
    if pair is not None or len(named) > 1:
        blocks.append(_covariance(solution, choose_pair(schedule.names, pair), compensate))
    conventions = conventions_of(model, named, schedule, origin)
    if any(term.inner() for reward in named.values() for term in terms_of(reward)):
        conventions = replace(conventions, notes=(*conventions.notes, _OWN_LIFE))
    return Sensitivity(conventions, str(compensate), solution, named, tuple(blocks))


def _covariance(whole: Solution, pair: tuple[str, str], compensate: str) -> _Block:
    places = [whole.schedule.names.index(name) for name in pair]
    schedule, factors = polarised(whole.schedule.select(pair), whole.cohort[places, 2])
    solution = Solution.of(schedule)
    plus, minus = (gradient(solution, m, np.array([[0, factors[m], 0]])) for m in (0, 1))
    moves = to_probabilities(schedule, 0, plus.moves) + to_probabilities(schedule, 1, minus.moves)
    rewards = plus.moves[1] + minus.moves[1], (plus.moves[1] - minus.moves[1]) / (4 * factors[0])
    value = solution.cohort[:, 2] @ factors if schedule.known_orders().min() > 1 else np.nan
    return _Block(
        ", ".join(pair),
        ("covariance",),
        np.array([value]),
        _compensated(schedule, moves, compensate),
        _start_slopes(schedule, plus.start + minus.start),
        dict(zip(pair, rewards, strict=True)),
    )
