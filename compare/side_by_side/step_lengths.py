"""Each statistic under steps of several lengths, against its limit in continuous time."""

import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...analytic.numerics.solution import STATISTICS, Solution, blank_unknown, ratio, statistics
from ...model.arrays.problem import Problem
from ...model.arrays.schedule import full_length
from ...model.build.embedding import embedded
from ...model.chain import AGE_TOLERANCE, Model
from ...model.continuous import ContinuousModel
from ...model.populations.mixture import Mixture
from ...model.rewards.algebra import Reward, parts_of
from ...model.support import checks
from ...model.support.errors import InputError, ModelWarning, quoted
from ...model.support.types import Floats
from .other_steps import (
    MOST_CELLS,
    STEPS,
    continuous_reward,
    is_small,
    own_step,
    quick_measures,
    rows_in_steps,
    same_start,
    step_label,
    stepped_from,
    stepped_reward,
)

COLUMNS = ("step", "own", "measure", "statistic", "value", "continuous", "relative_difference")
_MOST_MEASURES = 12
_ON_REQUEST = "List steps in steps= (mcwr methods --step-lengths) to have them."

_Values = dict[tuple[str, str], float]  # By measure and statistic.
_Reasons = dict[str, list[str]]  # The measures that each reason leaves out.


@dataclass(frozen=True)
class StepLengths:
    """A table with `COLUMNS`, and sentences on whatever it leaves out or assumes."""

    frame: pd.DataFrame
    remarks: tuple[str, ...]

    def sentences(self) -> list[str]:
        """The findings, and then the remarks."""
        return [*self.findings(), *self.remarks]

    def findings(self) -> list[str]:
        """The mean and the SD that the model's own steps move most."""
        rows = self.frame[self.frame["own"]].dropna(subset="relative_difference")
        if rows.empty:
            return []
        effects = []
        for statistic, word in (("mean", "mean"), ("sd", "SD")):
            if len(own := rows[rows["statistic"] == statistic]):
                row = own.iloc[own["relative_difference"].abs().argmax()]
                effects.append(
                    f"{_percent(abs(row['relative_difference']))} in the {word} of "
                    f"“{row['measure']}” ({row['value']:.4g} against {row['continuous']:.4g})"
                )
        step = rows["step"].iloc[0]
        which = "the model's own steps" if math.isnan(step) else f"steps of {step_label(step)}"
        return [f"With {which}, the largest differences from continuous time are "
                f"{', and '.join(effects)}."] * bool(effects)  # fmt: skip


def _percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g}%" if share >= 1e-5 else "less than 0.001%"


def side_by_side(frame: pd.DataFrame, column: str) -> pd.DataFrame:
    """Columns measure, statistic and continuous, then the values in `column` under each step."""
    rows = frame.drop_duplicates(["measure", "statistic"])[["measure", "statistic", "continuous"]]
    wide = rows.reset_index(drop=True)
    for (step, own), part in frame.groupby(["step", "own"], sort=False, dropna=False):
        wide[step_label(float(str(step))) + " (own)" * bool(own)] = part[column].to_numpy()
    return wide


def checked_steps(steps: Iterable[float] | float | None) -> tuple[float, ...] | None:
    """A user's lengths of steps."""
    if steps is None:
        return None
    listed = steps if isinstance(steps, Iterable) and not isinstance(steps, str) else [steps]
    return tuple(checks.positive("Each of steps", step) for step in listed)


def limit_of(model: Model, asked: bool) -> ContinuousModel | str:
    """The model in continuous time, or why there is none. A large one must be `asked` for."""
    left_out = "Continuous time and steps of other lengths are left out"
    if isinstance(model, Mixture):
        what = "Steps of other lengths are left out" if model.time == "continuous" else left_out
        return f"{what} for a mixture or frailty. Give one chain to have them."
    if not (asked or is_small(model)):
        return f"{left_out}, since the model is large. {_ON_REQUEST}"
    try:
        return embedded(model)
    except InputError as error:
        return f"{left_out}, since no intensities give the model's probabilities. {error}"


def step_lengths(
    problem: Problem, limit: ContinuousModel | str, steps: Sequence[float] | None = None
) -> StepLengths:
    """The problem's statistics under its own steps, under these others, and in continuous time.

    `limit` is from `limit_of`. An empty list of `steps` gives an empty table.
    """
    nothing = _rows(1.0, False, {}, {})
    if isinstance(limit, str):
        return StepLengths(nothing, (limit,))
    if steps is not None and not steps:
        return StepLengths(nothing, ())
    remarks = [note for note in limit.notes if note not in problem.model.notes]
    most = min(max(quick_measures(limit), 2), _MOST_MEASURES)
    if steps is None and len(problem.names) > most:
        remarks.append(
            f"The comparison of steps leaves out all but the first {most} measures. {_ON_REQUEST}"
        )
        problem = problem.select(problem.names[:most])
    exact, names, reasons = _in_the_limit(problem, limit)
    remarks += [
        f"The comparison of steps leaves out {quoted(some)}. {why}" for why, some in reasons.items()
    ]
    if not names:
        return StepLengths(nothing, tuple(remarks))
    pair, problem, frames = problem.names[:2], problem.select(names), []
    left_out: dict[tuple[str, tuple[str, ...]], list[str]] = {}
    for step, own in _lengths(problem, STEPS if steps is None else steps):
        found, reasons = _in_steps(problem, limit, None if own else step, pair, steps is not None)
        for why, some in reasons.items():
            left_out.setdefault((why, tuple(some)), []).append(step_label(step))
        if found or own:
            frames.append(_rows(step, own, found, exact))
    for (why, those), labels in left_out.items():
        whose = "" if len(those) == len(names) else f" for {quoted(those)}"
        remarks.append(f"Steps of {', '.join(labels)} are left out{whose}. {why}")
    if _drops(problem.model, limit):
        remarks.append("The steps keep 'drop', so that survivors lose one step of that length.")
    return StepLengths(pd.concat(frames, ignore_index=True), tuple(remarks))


def _drops(model: Model, limit: ContinuousModel) -> bool:
    return model.last_age == "drop" and limit.last_age == "truncate"


def _starting_ages(problem: Problem) -> Floats:
    return problem.model.ages[problem.mix.shares.any(axis=1)]


def _lengths(problem: Problem, steps: Sequence[float]) -> list[tuple[float, bool]]:
    """Each length, longest first, and whether it is the model's own. That is NaN if uneven."""
    own = own_step(problem.model, _starting_ages(problem)[0])
    others = [(float(step), False) for step in set(steps) if not abs(step - own) < 1e-9]
    return sorted([(own, True), *others], key=lambda each: -np.nan_to_num(each[0], nan=math.inf))


def _in_the_limit(problem: Problem, limit: ContinuousModel) -> tuple[_Values, list[str], _Reasons]:
    """The values in continuous time, the measures that have any, and why the others have none."""
    measures, reasons = {}, _Reasons()
    for name, reward in problem.measures.items():
        try:
            measures[name] = continuous_reward(reward)
        except InputError as error:
            reasons.setdefault(str(error), []).append(name)
    found = _values(Problem(limit, measures, problem.mix), problem.names[:2], reasons)
    return found, [name for name in measures if (name, "mean") in found], reasons


def _in_steps(
    problem: Problem, limit: ContinuousModel, step: float | None, pair: Sequence[str], chosen: bool
) -> tuple[_Values, _Reasons]:
    """The values under steps of this length, or under the model's own, and why any are missing."""
    reasons, own, starts = _Reasons(), problem.model, _starting_ages(problem)
    first, measures = float(starts[0]), {}
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        if step is None and own.time == "discrete":
            return _values(problem, pair, reasons), reasons
        try:
            if step is not None:
                if step > limit.end - first + AGE_TOLERANCE:
                    raise InputError("They are longer than the span of the model's ages.")
                _require_few(rows_in_steps(limit, first, step) * len(problem.names), own, chosen)
            model = stepped_from(limit, first, step)
            if _drops(own, limit):
                model = model.replace(last_age="drop")
            start = same_start(problem, model)
        except InputError as error:
            return {}, {str(error): list(problem.names)}
        for name, reward in problem.measures.items():
            try:
                _require_whole_steps(reward, model, starts, limit.end)
                measure = stepped_reward(reward, own, first, step)
                _require_few(_rows_needed(model, measure, len(starts)), own, chosen)
                measures[name] = measure
            except InputError as error:
                reasons.setdefault(str(error), []).append(name)
        return _values(Problem(model, measures, start), pair, reasons), reasons


def _rows_needed(model: Model, reward: Reward, starts: int) -> float:
    """Discounting and horizons write an open last age out, once for each starting age."""
    parts = parts_of(reward)
    timed = any(part.rate or part.horizon < math.inf for part in parts)
    if not timed and (starts == 1 or all(part.term.initial() == "none" for part in parts)):
        return len(model.ages)
    longest = max(part.horizon for part in parts) / float(model.steps.min())
    return starts * min(full_length(model, {"": reward}), longest)


def _require_few(rows: float, model: Model, chosen: bool) -> None:
    if not chosen and rows * model.P[0].size > MOST_CELLS:
        raise InputError(f"There would be very many. {_ON_REQUEST}")


def _edges(reward: Reward, starts: Floats) -> Iterator[tuple[float, str]]:
    for part in parts_of(reward):
        for age in part.window:
            yield age, f"The edge of a window, at age {age:g},"
        for start in starts.tolist():
            yield start + part.horizon, f"The horizon of {part.horizon:g}"
        if inner := part.term.inner():
            yield from _edges(inner, starts[:1])


def _require_whole_steps(reward: Reward, model: Model, starts: Floats, end: float) -> None:
    """A step is counted whole or not at all, so an edge inside one would change the measure."""
    for age, what in _edges(reward, starts):
        if starts[0] < age < end - AGE_TOLERANCE:
            beyond = max(0, round((age - model.ages[-1]) / model.steps[-1]))
            begins = np.append(model.ages, model.ages[-1] + beyond * model.steps[-1])
            if np.abs(begins - age).min() > AGE_TOLERANCE:
                raise InputError(f"{what} falls inside a step.")


def _values(problem: Problem, pair: Sequence[str], reasons: _Reasons) -> _Values:
    """Each measure's statistics, and the covariance of `pair`. `reasons` gets those that fail."""
    found: _Values = {}
    paired = len(pair) == 2 and all(name in problem.measures for name in pair)
    groups = [list(pair)] * paired + [[name] for name in problem.names]
    for names in groups:
        if (names[0], "mean") in found:
            continue
        try:
            schedule = problem.select(names).with_durations().schedule
            solution = Solution.of(schedule)
        except InputError as error:
            if len(names) == 1:
                reasons.setdefault(_reason(error, names[0]), []).append(names[0])
            continue
        moments = blank_unknown(solution.cohort, schedule).copy()
        # Round-off in a variance of zero would give any skewness.
        moments[moments[:, 2] < 1e-14 * moments[:, 1] ** 2, 2:] = 0
        for statistic, values in statistics(moments).items():
            found |= {(name, statistic): value for name, value in zip(names, values, strict=True)}
        if len(names) == 2:
            known = np.sign(moments[:, 2]).prod()
            found[", ".join(names), "covariance"] = solution.cohort_covariance[0, 1] * known
    return found


def _reason(error: InputError, name: str) -> str:
    """The first sentence of an error, without its advice."""
    said = str(error).removeprefix(f"In the measure {name!r}: ").splitlines()[0]
    if said.startswith("cells must hold only"):
        return "The marked cells change inside a step."
    return said.partition(". ")[0].removesuffix(".") + "."


def _rows(step: float, own: bool, found: _Values, exact: _Values) -> pd.DataFrame:
    order = [*STATISTICS, "covariance"]
    keys = sorted(exact, key=lambda key: order.index(key[1]))
    value, limit = (np.array([each.get(key, np.nan) for key in keys]) for each in (found, exact))
    relative = ratio(value - limit, np.abs(limit) * (np.abs(limit) > 1e-12))
    labels = (pd.Series([key[k] for key in keys], dtype=str) for k in (0, 1))
    columns = step, own, *labels, value, limit, relative
    return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)))
