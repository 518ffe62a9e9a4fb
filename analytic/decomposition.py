"""The difference between two populations, split by age and cause.

The exact gradient is integrated along the straight line from one population's probabilities,
starting shares and step rewards (mean, variance, third moment) to the other's. This is the
line-integral decomposition; the contributions are not rescaled to fit.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..model import checks
from ..model.arrays import Floats
from ..model.chain import AGE_TOLERANCE, Model, require_model
from ..model.errors import InputError, quoted, warn
from ..model.result import Result, conventions_of
from ..model.reward import Reward, check_measures
from ..model.schedule import Schedule, for_cohort, full_length
from ..model.start import Start, resolve_start
from ..model.time_terms import Prevalence
from .adjoint import ORDERS, columns_of, compensating, gradient, polarised, slopes
from .engine import STATISTICS, Solution, statistics, step_moments

Rewards = Reward | Sequence[Reward] | Mapping[str, Reward]


@dataclass(frozen=True, eq=False, repr=False)
class Decomposition(Result):
    """From `analytic.decompose`: the statistic in populations `a` and `b`, and why they differ."""

    measure: str
    statistic: str
    a: float
    b: float
    _frame: pd.DataFrame

    @property
    def difference(self) -> float:
        """b minus a."""
        return self.b - self.a

    @property
    def by_component(self) -> "pd.Series[float]":
        """The contributions of each component, over all ages."""
        return self._frame.groupby("component", sort=False)["contribution"].sum()

    def to_frame(self) -> pd.DataFrame:
        """Columns: component, age, from, to, contribution.

        `component` is "mortality" (moves to absorbing states, and ax), "health" (moves among the
        living, and prevalences), "start" or "reward". The last two, ax and prevalences have no
        `from` and `to`.
        """
        return self._frame.copy()

    def _title(self) -> str:
        return (
            f"The {self.statistic} of {self.measure}: {self.b:.6g} (b) less {self.a:.6g} (a) is "
            f"{self.difference:.6g}"
        )

    def _tables(self) -> list[pd.DataFrame]:
        sums = self._frame.groupby(["component", "from", "to"], sort=False)["contribution"].sum()
        return [sums.reset_index()]


def require_alike(a: Model, b: Model) -> None:
    """Refuse two models whose states, ages or last-age rules differ."""
    for what in ("states", "absorbing", "phases"):
        if getattr(a, what) != getattr(b, what):
            raise InputError(
                f"The two models have different states: {quoted(getattr(a, what))} and "
                f"{quoted(getattr(b, what))}. Give both the same states, in the same order."
            )
    same = len(a.ages) == len(b.ages) and np.abs(a.ages - b.ages).max() <= AGE_TOLERANCE
    if not same or abs(a.steps[-1] - b.steps[-1]) > AGE_TOLERANCE:
        spans = (
            f"{len(m.ages)} steps from {m.ages[0]:g} to {m.ages[-1] + m.steps[-1]:g}"
            for m in (a, b)
        )
        raise InputError(
            f"The two models have different ages: {' and '.join(spans)}. Give both the same ages."
        )
    if a.last_age != b.last_age:
        raise InputError(
            f"The two models have different last-age rules, {a.last_age!r} and {b.last_age!r}. "
            "Choose one, as in b.replace(last_age=a.last_age)."
        )


def _named(rewards: Rewards, statistic: str) -> dict[str, Reward]:
    if isinstance(rewards, Sequence):
        rewards = {f"reward {k}": reward for k, reward in enumerate(rewards, start=1)}
    named = check_measures(rewards)
    if len(named) != 1 + (statistic == "covariance"):
        wanted = "a pair of rewards" if statistic == "covariance" else "one reward"
        raise InputError(f"A decomposition of the {statistic} takes {wanted}, not {len(named)}.")
    return named


def _step_terms(schedule: Schedule) -> Floats:
    """Each step reward's mean, variance and third moment, as `[3, measure, row, from, to]`."""
    mean, noise = step_moments(schedule, 3)
    return np.stack([mean, *(noise[..., k] if noise.size else 0 * mean for k in (2, 3))])


def _solve(schedule: Schedule, terms: Floats) -> Solution:
    noise = np.stack([np.ones_like(terms[0]), 0 * terms[0], terms[1], terms[2]], axis=-1)
    return Solution.given(schedule, terms[0], noise)


@dataclass(frozen=True)
class _Line:
    """The straight line between two schedules."""

    ends: tuple[Schedule, Schedule]
    terms: tuple[Floats, Floats]
    by_ax: Floats  # The part of the change in `terms` that is due to ax.
    statistic: str
    factors: Floats  # On the variances of the two measures, for a covariance.
    compensate: str

    def at(self, t: float) -> Solution:
        a, b = self.ends
        schedule = replace(a, P=a.P + t * (b.P - a.P), start=a.start + t * (b.start - a.start))
        return _solve(schedule, self.terms[0] + t * (self.terms[1] - self.terms[0]))

    def value(self, t: float) -> float:
        cohort = self.at(t).cohort
        if self.statistic == "covariance":
            return float(cohort[:, 2] @ self.factors)
        return float(statistics(cohort[0])[self.statistic])

    def rates(self, t: float) -> tuple[Floats, Floats]:
        """The rate of change due to each move, and `[3, row]` due to start, ax and rewards."""
        (a, b), solution = self.ends, self.at(t)
        if self.statistic == "covariance":
            wanted = [np.array([[0, factor, 0]]) for factor in self.factors]
        else:
            wanted = [slopes(solution.cohort[0])[[STATISTICS.index(self.statistic)]]]
        found = [gradient(solution, m, slope) for m, slope in enumerate(wanted)]
        moves = np.stack([each.moves[:, 0] for each in found], axis=1)
        to_P, living = moves[0].sum(axis=0), a.P.shape[1]
        if self.compensate == "proportional":
            alive = solution.schedule.P[..., :living]
            level = (to_P[..., :living] * alive).sum(axis=2) / alive.sum(axis=2).clip(1e-300)
        else:
            phases = np.arange(living)
            level = to_P[:, phases, columns_of(a)[phases, compensating(a, self.compensate)]]
        start = (np.sum([each.start[0] for each in found], axis=0) * (b.start - a.start)).sum(
            axis=1
        )
        changes = self.by_ax, self.terms[1] - self.terms[0] - self.by_ax
        rest = [(moves[1:] * change).sum(axis=(0, 1, 3, 4)) for change in changes]
        return (to_P - level[..., None]) * (b.P - a.P), np.array([start, *rest])

    def integrate(self, difference: float, scale: float) -> tuple[Floats, Floats]:
        """Gauss-Legendre, with more points until the contributions settle and add up."""
        before = None
        for points in (2**k for k in range(4, 11)):
            nodes, weights = np.polynomial.legendre.leggauss(points)
            # t = (1 - cos) / 2 crowds the ends, where an SD may start from 0 like a square root.
            angles = (nodes + 1) * np.pi / 2
            moves, rest = np.zeros(self.ends[0].P.shape), np.zeros((3, len(self.ends[0].P)))
            for angle, weight in zip(angles, weights * np.sin(angles) * np.pi / 4, strict=True):
                by_move, by_row = self.rates(float((1 - np.cos(angle)) / 2))
                moves += weight * by_move
                rest += weight * by_row
            gap = abs(moves.sum() + rest.sum() - difference)
            if before is not None and max(gap, np.abs(moves - before).max()) <= 1e-12 * scale:
                break
            before = moves
        if not gap <= 1e-9 * scale:
            warn(
                f"The contributions miss the difference by {gap:.2g}: the {self.statistic} is "
                "undefined, or nearly so, somewhere between the two populations."
            )
        return moves, rest


def decompose(
    a: Model,
    b: Model,
    reward: Rewards,
    *,
    statistic: str = "mean",
    start: Start = None,
    start_age: float | None = None,
    reward_b: Rewards | None = None,
    start_b: Start = None,
    compensate: str | None = None,
) -> Decomposition:
    """Split the difference in a statistic, b minus a, by age and transition, start and rewards.

    Args:
        reward: One reward, or two for the covariance.
        statistic: "mean", "variance", "sd", "cv", "skewness" or "covariance".
        reward_b, start_b: Those of `b`, if they differ, as prevalences do.
        compensate: What gives way when a probability differs: "stay", the move to a named state,
            or "proportional" for all moves among the living. The default is "stay", or
            "proportional" for models from `from_prevalence`.
    """
    require_alike(require_model(a), require_model(b))
    checks.choice("statistic", statistic, list(ORDERS))
    named = _named(reward, statistic)
    rewards = named, named if reward_b is None else _named(reward_b, statistic)
    origins = [
        resolve_start(a, start, start_age),
        resolve_start(b, start if start_b is None else start_b, start_age),
    ]
    length = max(full_length(model, each) for model in (a, b) for each in rewards)
    shares = origins[0].shares + origins[1].shares
    # Rows must line up, so if either side is discounted both are laid out from each start.
    timed = {f"{side} {name}": r for side, each in enumerate(rewards) for name, r in each.items()}

    def schedule(model: Model, side: int) -> Schedule:
        both = for_cohort(model, timed, shares, length)
        start = origins[side].shares[both.source] * both.start.any(axis=1, keepdims=True)
        return replace(both.select([f"{side} {name}" for name in rewards[side]]), start=start)

    ends = [schedule(a, 0), schedule(b, 1)]
    if min(end.known_orders().min() for end in ends) < ORDERS[statistic]:
        raise InputError(f"The values' moments do not determine the {statistic}. Give more.")
    swapped = [schedule(a.replace(ax=b.ax), 0), schedule(b.replace(ax=a.ax), 1)]
    factors = np.ones(1)
    if statistic == "covariance":
        variances = Solution.of(ends[0]).cohort[:, 2]
        factors = polarised(ends[0], variances)[1]
        ends, swapped = ([polarised(s, variances)[0] for s in pair] for pair in (ends, swapped))
    terms_a, terms_b, a_with_ax, b_with_ax = map(_step_terms, ends + swapped)
    by_ax = (a_with_ax - terms_a + terms_b - b_with_ax) / 2
    if compensate is None:
        compensate = "stay" if a.prevalence is None or b.prevalence is None else "proportional"
    line = _Line((ends[0], ends[1]), (terms_a, terms_b), by_ax, statistic, factors, compensate)
    values = line.value(0), line.value(1)
    if np.isnan(values).any():
        raise InputError(f"The {statistic} is undefined in one of the populations. Choose another.")
    spread = np.abs(line.at(0).cohort[:, 2] * factors).sum() * (statistic == "covariance")
    moves, rest = line.integrate(values[1] - values[0], max(*np.abs(values), spread))

    prevalent = any(isinstance(p.term, Prevalence) for r in named.values() for p in r._parts)
    frame = _table(ends[0], moves, rest, "health" if prevalent else "reward", compensate)
    conventions = conventions_of(a, named, ends[0], origins[0])
    return Decomposition(conventions, ", ".join(named), statistic, *values, frame)


def _table(
    schedule: Schedule, moves: Floats, rest: Floats, values: str, compensate: str
) -> pd.DataFrame:
    model, living = schedule.model, schedule.P.shape[1]
    by_age = np.zeros(model.P.shape)
    np.add.at(by_age, schedule.source, moves)
    by_age = by_age[:, np.arange(living)[:, None], columns_of(schedule)]
    listed = np.count_nonzero(by_age, axis=0) > 0
    if compensate == "proportional" and len(model.states) == 1:
        listed[:, 0] = False
    a, i, j = np.nonzero(listed & np.ones(by_age.shape, dtype=np.bool_))
    names = np.array(model.states + model.absorbing, dtype=object)
    columns = {
        "component": np.where(j < len(model.states), "health", "mortality"),
        "age": model.ages[a],
        "from": np.array(model.phases, dtype=object)[i],
        "to": names[j],
        "contribution": by_age[a, i, j],
    }
    frames = [pd.DataFrame(columns)]
    for component, by_row in zip(("start", "mortality", values), rest, strict=True):
        sums = np.bincount(schedule.source, by_row, len(model.ages))
        shown = (sums != 0) | (
            (component == "start") & (model.ages == schedule.ages[schedule.start.any(axis=1)][0])
        )
        other = {"component": component, "age": model.ages[shown], "from": "", "to": ""}
        frames.append(pd.DataFrame(other | {"contribution": sums[shown]}))
    return pd.concat([frame for frame in frames if len(frame)], ignore_index=True)
