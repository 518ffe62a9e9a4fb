"""The difference between two populations, split by age and cause.

The exact gradient is integrated along the straight line from one population's probabilities,
starting shares and step rewards (mean, variance, third moment) to the other's. This is the
line-integral decomposition; the contributions are not rescaled to fit. What a death takes away
under the model's own schedule follows the probabilities along the line, so a change in it is
booked to the transitions that cause it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...model.alike import require_alike
from ...model.arrays.schedule import Schedule, for_cohort, full_length
from ...model.chain import Model, applied, require_model
from ...model.result import Result, conventions_of
from ...model.rewards.algebra import Reward, Term, check_measures, map_terms, terms_of
from ...model.rewards.loss_terms import Loss
from ...model.rewards.time_terms import Prevalence
from ...model.start import Start, resolve_start
from ...model.support import checks
from ...model.support.errors import InputError, warn
from ...model.support.types import Floats
from ...model.values.tables import Lifetime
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
from ..numerics.solution import STATISTICS, Solution, statistics, step_moments

Rewards = Reward | Sequence[Reward] | Mapping[str, Reward]
# The components to which a change in ax, in prevalences and in the rest of a reward is booked.
_REWARD_CAUSES = ("mortality", "health", "reward")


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


def _with_prevalences(own: Mapping[str, Reward], other: Mapping[str, Reward]) -> dict[str, Reward]:
    """`own` with the prevalences of `other`, in order. If they do not pair off, `other` itself."""
    mine, theirs = (
        [
            term
            for reward in side.values()
            for term in terms_of(reward)
            if isinstance(term, Prevalence)
        ]
        for side in (own, other)
    )
    if not mine or not theirs:
        return dict(own)
    if [term.levels.keys() for term in mine] != [term.levels.keys() for term in theirs]:
        return dict(other)
    levels = iter(term.levels for term in theirs)

    def change(term: Term) -> Term:
        if isinstance(term, Loss) and term.inner():  # It is no longer the same draw.
            return replace(term, source=(term.source, id(other)))
        return replace(term, levels=next(levels)) if isinstance(term, Prevalence) else term

    return {name: map_terms(reward, change) for name, reward in own.items()}


@dataclass(frozen=True)
class _Rewards:
    """Both populations' step rewards, under one set of probabilities."""

    ends: tuple[Schedule, Schedule]
    terms: tuple[Floats, Floats]
    changes: Floats  # The parts of the change in `terms` that are due to `_REWARD_CAUSES`.


class _Line:
    """The straight line between two populations."""

    def __init__(
        self,
        models: tuple[Model, Model],
        rewards: tuple[dict[str, Reward], dict[str, Reward]],
        shares: tuple[Floats, Floats],
        statistic: str,
        compensate: str,
    ) -> None:
        self.models, self.shares, self.statistic = models, shares, statistic
        self.compensate = compensate
        self._variants = (*rewards, _with_prevalences(*rewards), _with_prevalences(*rewards[::-1]))
        self._length = max(full_length(model, each) for model in models for each in rewards)
        self.first, self.last = (self._schedules(models[side])[side] for side in (0, 1))
        if min(end.known_orders().min() for end in (self.first, self.last)) < ORDERS[statistic]:
            raise InputError(f"The values' moments do not determine the {statistic}. Give more.")
        self._variances, self.factors = None, np.ones(1)
        if statistic == "covariance":  # It is a sum of the variances of two other measures.
            self._variances = Solution.of(self.first).cohort[:, 2]
            self.factors = polarised(self.first, self._variances)[1]
        laws = [draw.table for end in (self.first, self.last) for draw in end.draws]
        follows = any(isinstance(law, Lifetime) and law.own for law in laws)
        self._constant = None if follows else self._rewards(applied(models[0]))

    def _schedules(self, model: Model) -> list[Schedule]:
        """For each variant of the rewards. They are laid out together, so that rows line up."""
        variants = [{f"{k} {n}": r for n, r in v.items()} for k, v in enumerate(self._variants)]
        measures = {name: reward for variant in variants for name, reward in variant.items()}
        whole = for_cohort(model, measures, self.shares[0] + self.shares[1], self._length)
        starts = (s[whole.source] * whole.start.any(axis=1, keepdims=True) for s in self.shares * 2)
        return [
            replace(whole.select(list(variant)), start=start)
            for variant, start in zip(variants, starts, strict=True)
        ]

    def _rewards(self, P: Floats) -> _Rewards:
        laid = [self._schedules(model.replace(P=P)) for model in self.models]
        if self._variances is not None:
            laid = [[polarised(each, self._variances)[0] for each in row] for row in laid]
        # Each is [ax, ...]; `a_sick` is a's rewards with b's prevalences.
        a, b, a_sick, b_sick = (
            np.array([_step_terms(row[variant]) for row in laid]) for variant in range(4)
        )
        changes = [
            (a[1] - a[0] + b[1] - b[0]) / 2,
            ((a_sick - a) + (b - b_sick)).mean(axis=0) / 2,
            ((b - a_sick) + (b_sick - a)).mean(axis=0) / 2,
        ]
        return _Rewards((laid[0][0], laid[1][1]), (a[0], b[1]), np.array(changes))

    def at(self, t: float) -> tuple[Solution, _Rewards, Floats]:
        """The solution at a point of the line, with the rewards and the applied P there."""
        P = (1 - t) * applied(self.models[0]) + t * applied(self.models[1])
        rewards = self._constant or self._rewards(P)
        start = (1 - t) * self.first.start + t * self.last.start
        schedule = replace(rewards.ends[0], P=P[self.first.source], start=start)
        return _solve(schedule, (1 - t) * rewards.terms[0] + t * rewards.terms[1]), rewards, P

    def value(self, t: float) -> float:
        cohort = self.at(t)[0].cohort
        if self.statistic == "covariance":
            return float(cohort[:, 2] @ self.factors)
        return float(statistics(cohort[0])[self.statistic])

    def rates(self, t: float) -> tuple[Floats, Floats]:
        """The rate of change due to each transition, and `[cause, age]` due to the rest."""
        (solution, rewards, P), a, b = self.at(t), self.first, self.last
        if self.statistic == "covariance":
            wanted = [np.array([[0, factor, 0]]) for factor in self.factors]
        else:
            wanted = [slopes(solution.cohort[0])[[STATISTICS.index(self.statistic)]]]
        found = [gradient(solution, m, slope) for m, slope in enumerate(wanted)]
        to_P = np.sum(
            [
                weight * to_probabilities(end, m, each.moves)[0]
                for weight, end in zip((1 - t, t), rewards.ends, strict=True)
                for m, each in enumerate(found)
            ],
            axis=0,
        )
        phases = np.arange(P.shape[1])
        if self.compensate == "proportional":
            alive = P[..., phases]
            level = (to_P[..., phases] * alive).sum(axis=2) / alive.sum(axis=2).clip(1e-300)
        else:
            level = to_P[:, phases, columns_of(a)[phases, compensating(a, self.compensate)]]
        to_start = np.sum([each.start[0] for each in found], axis=0)
        to_terms = np.stack([each.moves[1:, 0] for each in found], axis=1)
        rest = [
            (to_start * (b.start - a.start)).sum(axis=1),
            *(to_terms * rewards.changes).sum(axis=(1, 2, 4, 5)),
        ]
        change = applied(self.models[1]) - applied(self.models[0])
        return (to_P - level[..., None]) * change, by_age(a, np.array(rest))

    def integrate(self, difference: float, scale: float) -> tuple[Floats, Floats]:
        """Gauss-Legendre, with more points until the contributions settle and add up."""
        before = None
        for points in (2**k for k in range(4, 11)):
            nodes, weights = np.polynomial.legendre.leggauss(points)
            # t = (1 - cos) / 2 crowds the ends, where an SD may start from 0 like a square root.
            angles = (nodes + 1) * np.pi / 2
            moves = np.zeros(self.models[0].P.shape)
            rest = np.zeros((1 + len(_REWARD_CAUSES), len(moves)))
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
    if compensate is None:
        compensate = "stay" if a.prevalence is None or b.prevalence is None else "proportional"
    line = _Line((a, b), rewards, (origins[0].shares, origins[1].shares), statistic, compensate)
    values = line.value(0), line.value(1)
    if np.isnan(values).any():
        raise InputError(f"The {statistic} is undefined in one of the populations. Choose another.")
    spread = np.abs(line.at(0)[0].cohort[:, 2] * line.factors).sum() * (statistic == "covariance")
    moves, rest = line.integrate(values[1] - values[0], max(*np.abs(values), spread))

    both = (
        conventions_of(a, named, line.first, origins[0]),
        conventions_of(b, rewards[1], line.last, origins[1]),
    )
    conventions = replace(
        both[0],
        timing=" and ".join(dict.fromkeys(each.timing for each in both)),
        start=" and ".join(dict.fromkeys(origin.label for origin in origins)),
        notes=tuple(
            dict.fromkeys(
                note if note in other.notes else f"For {side}: {note}"
                for side, own, other in zip("ab", both, both[::-1], strict=True)
                for note in own.notes
            )
        ),
    )
    frame = _table(line.first, moves, rest, compensate)
    return Decomposition(conventions, ", ".join(named), statistic, *values, frame)


def _table(schedule: Schedule, moves: Floats, rest: Floats, compensate: str) -> pd.DataFrame:
    model, living = schedule.model, schedule.P.shape[1]
    moves = moves[:, np.arange(living)[:, None], columns_of(schedule)]
    listed = np.count_nonzero(moves, axis=0) > 0
    if compensate == "proportional" and len(model.states) == 1:
        listed[:, 0] = False
    a, i, j = np.nonzero(listed & np.ones(moves.shape, dtype=np.bool_))
    names = np.array(model.states + model.absorbing, dtype=object)
    columns = {
        "component": np.where(j < len(model.states), "health", "mortality"),
        "age": model.ages[a],
        "from": np.array(model.phases, dtype=object)[i],
        "to": names[j],
        "contribution": moves[a, i, j],
    }
    frames = [pd.DataFrame(columns)]
    for component, sums in zip(("start", *_REWARD_CAUSES), rest, strict=True):
        shown = (sums != 0) | (
            (component == "start") & (model.ages == schedule.ages[schedule.start.any(axis=1)][0])
        )
        other = {"component": component, "age": model.ages[shown], "from": "", "to": ""}
        frames.append(pd.DataFrame(other | {"contribution": sums[shown]}))
    return pd.concat([frame for frame in frames if len(frame)], ignore_index=True)
