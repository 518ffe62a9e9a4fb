"""The difference between two populations, split by age and cause."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from ...model.alike import require_alike
from ...model.arrays.problem import Problem
from ...model.arrays.rows import Rows
from ...model.chain import Model, require_model, space_of
from ...model.populations.mixture import Mixture
from ...model.result import Conventions, Result
from ...model.rewards.algebra import Reward, check_measures
from ...model.start import Start
from ...model.support import checks
from ...model.support.errors import InputError
from ...model.support.types import Floats
from ..numerics.adjoint import ORDERS, require_no_offset
from ..numerics.continuous.line import ContinuousLine
from ..numerics.line_integral import REWARD_CAUSES, Contributions, Line, Lines, SteppedLine
from ..numerics.pooling import Pooled
from ..numerics.selection import by_population, chains_of

Rewards = Reward | Sequence[Reward] | Mapping[str, Reward]
Decomposable = Literal["mean", "variance", "sd", "cv", "skewness", "covariance"]


@dataclass(frozen=True, eq=False, repr=False)
class Decomposition(Result):
    """A statistic in two populations and why it differs, from `analytic.decompose`.

    Attributes:
        conventions: The timing, last-age rule, start and notes behind the result.
        measure: The name of the measure, or the names of the two for a covariance.
        statistic: The statistic that is decomposed.
        a: Its value in the first population.
        b: Its value in the second population.

    Examples:
        >>> import mcwr
        >>> a = mcwr.from_life_table([60, 61], qx=[0.4, 1], last_age="close")
        >>> b = mcwr.from_life_table([60, 61], qx=[0.1, 1], last_age="close")
        >>> found = mcwr.analytic.decompose(a, b, mcwr.rewards.occupancy())
        >>> round(found.a, 2), round(found.b, 2), round(found.difference, 2)
        (1.1, 1.4, 0.3)
    """

    measure: str
    statistic: str
    a: float
    b: float
    _frame: pd.DataFrame

    @property
    def difference(self) -> float:
        """The statistic in b minus that in a."""
        return self.b - self.a

    @property
    def by_component(self) -> "pd.Series[float]":
        """The contributions of each component, over all ages."""
        return self._frame.groupby("component", sort=False)["contribution"].sum()

    def to_frame(self) -> pd.DataFrame:
        """Columns: component, age, from, to, contribution.

        `component` is "mortality" (transitions to absorbing states, and ax), "health" (transitions
        among living states, and prevalences), "start" or "reward". The last two, ax and prevalences
        have no `from` and `to`. For mixtures, population comes first, and the component
        "composition" is the part of the difference in the shares.
        """
        return self._frame.copy()

    def _title(self) -> str:
        return (
            f"The {self.statistic} of {self.measure} is {self.b:.6g} in b and {self.a:.6g} in a, a "
            f"difference of {self.difference:.6g}"
        )

    def _tables(self) -> list[pd.DataFrame]:
        keys = self._frame.columns.drop(["age", "contribution"]).tolist()
        sums = self._frame.groupby(keys, sort=False)["contribution"].sum()
        return [sums.reset_index()]

    def _remarks(self) -> list[str]:
        remark = "The contribution of a transition is that of the difference in its intensity."
        return [remark] * (self.conventions.timing == "continuous")


def _named(rewards: Rewards, statistic: str) -> dict[str, Reward]:
    if isinstance(rewards, Sequence):
        rewards = {f"reward {k}": reward for k, reward in enumerate(rewards, start=1)}
    named = check_measures(rewards)
    if len(named) != 1 + (statistic == "covariance"):
        wanted = "a pair of rewards" if statistic == "covariance" else "one reward"
        raise InputError(f"A decomposition of the {statistic} takes {wanted}, not {len(named)}.")
    return named


def decompose(
    a: Model,
    b: Model,
    reward: Rewards,
    *,
    statistic: Decomposable = "mean",
    start: Start = None,
    start_age: float | None = None,
    reward_b: Rewards | None = None,
    start_b: Start = None,
    compensate: str | None = None,
) -> Decomposition:
    """Split the difference in a statistic, b minus a, by age and transition, start and rewards.

    This is the line-integral decomposition. The contributions are not rescaled to fit. In
    continuous time the contribution of a transition is that of its intensity.

    Args:
        a: The Markov chain of the first population.
        b: That of the second, with the same states, ages, last-age rule and kind of time.
        reward: One reward, or two for the covariance, in a list or by name.
        statistic: "mean", "variance", "sd", "cv", "skewness" or "covariance".
        start: Who is in the cohort: a state; "stable", the mix that survivors would settle into;
            shares by state, as in `{"H": 0.9, "U": 0.1}`; or shares by age and state, as in
            `{(50, "H"): 0.6, (60, "U"): 0.4}`. By default the model's prevalence if it has one, and
            otherwise its first state.
        start_age: The age at which the cohort starts. By default the model's first.
        reward_b: The reward in `b`, if it differs, as prevalences do.
        start_b: The start in `b`, if it differs, in any form that `start` takes.
        compensate: Where a difference in a probability is offset: in the probability of staying
            ("stay"), in that of the transition to a named state, or in all transitions among living
            states ("proportional"). The default is "stay", or "proportional" for models from
            `from_prevalence`. Intensities need no offset, so they take only the default.

    Returns:
        A `Decomposition`, whose contributions add up to the difference.

    Raises:
        InputError: If an argument is not valid, if the models differ in their states, ages,
            last-age rule or kind of time, or if the statistic is undefined in either.

    Examples:
        >>> import mcwr
        >>> a = mcwr.from_life_table([60, 61], qx=[0.4, 1], last_age="close")
        >>> b = mcwr.from_life_table([60, 61], qx=[0.1, 1], last_age="close")
        >>> found = mcwr.analytic.decompose(a, b, mcwr.rewards.occupancy())
        >>> round(float(found.by_component["mortality"]), 2)
        0.3
    """
    require_alike(require_model(a), require_model(b))
    checks.choice("statistic", statistic, list(ORDERS))
    named = _named(reward, statistic)
    named_b = named if reward_b is None else _named(reward_b, statistic)
    problems = (
        Problem.of(a, named, start, start_age),
        Problem.of(b, named_b, start if start_b is None else start_b, start_age),
    )
    for schedule in (*problems[0].strata.schedules, *problems[1].strata.schedules):
        schedule.require_afresh("A decomposition")
    if min(problem.strata.known_orders().min() for problem in problems) < ORDERS[statistic]:
        raise InputError(
            f"The moments given for the values do not determine the {statistic}. Give moments "
            "of higher order, or a distribution."
        )
    pairs, shares = _paired(*problems)
    variances = Pooled.of(problems[0].strata).cohort[:, 2] if statistic == "covariance" else None
    each: list[Line]
    if a.time == "continuous":
        require_no_offset(compensate)
        each = [ContinuousLine(pair, variances) for pair in pairs.values()]
    else:
        if compensate is None:
            known = (p.model.prevalence is not None for pair in pairs.values() for p in pair)
            compensate = "proportional" if all(known) else "stay"
        each = [SteppedLine(pair, variances, compensate) for pair in pairs.values()]
    lines = Lines(each, shares, statistic)
    values = lines.value(0), lines.value(1)
    if np.isnan(values).any():
        raise InputError(f"The {statistic} is undefined in one of the populations. Choose another.")
    parts = zip(pairs, each, zip(*lines.integrate(*values), strict=True), strict=True)
    frames = {
        label: _frame(line.first, Contributions(*found), compensate) for label, line, found in parts
    }
    frame = by_population(frames, a)
    return Decomposition(_conventions(*problems), ", ".join(named), statistic, *values, frame)


def _paired(a: Problem, b: Problem) -> tuple[dict[str, tuple[Problem, Problem]], Floats]:
    """Each population's two problems, and the shares `[side, population]`."""
    ours, theirs = ({m.label: m for m in chains_of(p, "A decomposition")} for p in (a, b))
    if ours.keys() != theirs.keys() or isinstance(a.model, Mixture) != isinstance(b.model, Mixture):
        raise InputError(
            "A mixture can be decomposed only against one in which the same populations have "
            "shares. compare.scenarios gives the differences between any two."
        )
    pairs = {label: (ours[label].problem, theirs[label].problem) for label in ours}
    rewards = [r for pair in pairs.values() for p in pair for r in p.measures.values()]
    pairs = {
        k: (x.with_durations(*rewards), y.with_durations(*rewards)) for k, (x, y) in pairs.items()
    }
    for pair in pairs.values():
        for problem in pair:
            require_alike(next(iter(pairs.values()))[0].model, problem.model)
    return pairs, np.array([[side[label].share for label in ours] for side in (ours, theirs)])


def _conventions(first: Problem, second: Problem) -> Conventions:
    """Those of both populations. A note that holds for only one says which."""
    a, b = first.conventions(), second.conventions()
    notes = (
        note if note in other.notes else f"For {side}: {note}"
        for side, own, other in (("a", a, b), ("b", b, a))
        for note in own.notes
    )
    return replace(
        a,
        timing=" and ".join(dict.fromkeys([a.timing, b.timing])),
        start=" and ".join(dict.fromkeys([first.mix.label, second.mix.label])),
        notes=tuple(dict.fromkeys(notes)),
    )


def _frame(schedule: Rows, found: Contributions, compensate: str | None) -> pd.DataFrame:
    """The contributions as a tidy table, without those that are zero at every age."""
    model = schedule.model
    transitions = space_of(model).by_destination(found.transitions)
    listed = np.count_nonzero(transitions, axis=0) > 0
    if compensate == "proportional" and len(model.states) == 1:
        listed[:, 0] = False
    a, i, j = np.nonzero(np.broadcast_to(listed, transitions.shape))
    names = np.array(model.states + model.absorbing, dtype=object)
    columns = {
        "component": np.where(j < len(model.states), "health", "mortality"),
        "age": model.ages[a],
        "from": np.array(model.phases, dtype=object)[i],
        "to": names[j],
        "contribution": transitions[a, i, j],
    }
    frames = [pd.DataFrame(columns)]
    for component, sums in zip(("start", *REWARD_CAUSES, "composition"), found.others, strict=True):
        shown = (sums != 0) | (
            (component == "start") & (model.ages == schedule.ages[schedule.start.any(axis=1)][0])
        )
        other = {"component": component, "age": model.ages[shown], "from": "", "to": ""}
        frames.append(pd.DataFrame(other | {"contribution": sums[shown]}))
    return pd.concat([frame for frame in frames if len(frame)], ignore_index=True)
