"""Numbers that vary by age, and their values in each of a model's steps."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .arguments import age_steps
from .chain import AGE_TOLERANCE, Model, table_ages
from .support import checks, frames, labels
from .support.errors import InputError, located, warn
from .support.limits import MAX_AGES
from .support.types import Bools, Floats, Ints, frozen


@dataclass(frozen=True, init=False, eq=False)
class ByAge:
    """Values for age groups, which need not be the model's.

    A step that spans several groups gets their average, weighted by the time in each.

    Args:
        ages: The age at which each group begins.
        values: One value for each group.
        end: The age at which the last group ends: `math.inf` for a group such as 85+. By default
            the last group is as wide as the one before it.

    Raises:
        InputError: If the ages do not increase, there is not one value for each, or `end` is not
            after the last age.

    Examples:
        >>> import mcwr
        >>> disabled = mcwr.ByAge([50, 65, 80], [0.1, 0.2, 0.45])
        >>> disabled.end
        95.0
    """

    ages: Floats
    values: Floats
    end: float

    def __init__(self, ages: Iterable[float], values: ArrayLike, end: float | None = None) -> None:
        starts, widths = age_steps(ages, None, 0)
        numbers = checks.numbers(
            "values", labels.by_ages("values", frames.as_series(values), starts)
        )
        if numbers.shape[:1] != starts.shape:
            raise InputError(f"ByAge has {len(starts)} ages. Give one value for each of them.")
        if end is None:
            end = starts[-1] + widths[-1]
        elif end != math.inf and checks.number("end", end) <= starts[-1]:
            raise InputError(f"end must come after the last age, {starts[-1]:g}, not at {end:g}.")
        vars(self).update(ages=starts, values=frozen(numbers), end=float(end))


class _ByIndex(ByAge):
    """A Series whose index may hold ages or row numbers. Only the model's ages can tell."""

    in_order: Floats


# A number, one number for each of the model's ages, or numbers labelled with ages.
AgeValues = ArrayLike | Mapping[Any, float] | ByAge
Profile = Floats | ByAge


def profile(name: str, values: AgeValues) -> Profile:
    """Any form of values by age as an array or a `ByAge`. A last label like "85+" is open."""
    if isinstance(values, ByAge):
        return values
    values = frames.as_series(values)
    if isinstance(values, pd.Series | pd.DataFrame):
        index, numbers = values.index, frozen(checks.numbers(name, values))
        if labels.may_count_rows(index):
            if index.equals(pd.RangeIndex(len(index))) or not index.is_unique:
                return numbers
            order = np.argsort(index)
            unsure = _ByIndex(index[order], numbers[order])
            vars(unsure)["in_order"] = numbers
            return unsure
        if isinstance(values, pd.Series) or str(index.name).casefold() == "age":
            return _labelled(name, list(index), numbers)
    if isinstance(values, Mapping):
        return _labelled(name, list(values), list(values.values()))
    return frozen(checks.numbers(name, values))


def _labelled(name: str, keys: list[Any], values: ArrayLike) -> ByAge:
    try:
        ages = np.array([float(str(label).removesuffix("+")) for label in keys])
    except ValueError:
        raise InputError(
            f"{name} must be labelled with the ages at which its groups begin, such as 50, 55 "
            f"and '85+', not {keys[:3]!r}."
        ) from None
    order = np.argsort(ages)
    is_open = bool(keys) and str(keys[order[-1]]).endswith("+")
    return ByAge(ages[order], checks.numbers(name, values)[order], math.inf if is_open else None)


def changes(profiles: Iterable[object]) -> list[float]:
    """The ages at which any of the profiles changes, apart from the model's own."""
    return [age for p in profiles if isinstance(p, ByAge) for age in p.ages.tolist()]


def reach(profiles: Iterable[object]) -> float:
    """The last age at which any of the profiles changes."""
    return max(changes(profiles), default=-math.inf)


def with_edges(ages: Floats, edges: Iterable[float], end: float, apart: float) -> Floats:
    """`ages` with those of `edges` that lie before `end`, and `apart` from all the others."""
    new = np.unique([edge for edge in edges if ages[0] < edge < end - apart])
    after = np.searchsorted(ages, new)
    gap = np.minimum(new - ages[after - 1], np.append(ages, math.inf)[after] - new)
    new = new[(gap > apart) & (np.diff(new, prepend=-math.inf) > apart)]
    return np.sort(np.concatenate([ages, new]))


@dataclass(frozen=True)
class Timeline:
    """A model's steps, with an open last age repeated until rewards stop changing with age."""

    model: Model
    ages: Floats
    steps: Floats
    ax: Floats
    # Whether it takes values for the ages that the model had before it was extrapolated or refined.
    carries_over: bool = field(default=True, kw_only=True)

    @classmethod
    def of(cls, model: Model, until: float = -math.inf) -> "Timeline":
        """The timeline whose last step begins at `until` or later, if the model is open."""
        if model.last_age != "open" or until <= model.ages[-1] + AGE_TOLERANCE:
            return cls(model, model.ages, model.steps, model.ax)
        extra = math.ceil((until - model.ages[-1] - AGE_TOLERANCE) / model.steps[-1])
        checks.whole(f"The number of steps up to age {until:g}", extra, 0, MAX_AGES)
        ages = np.append(model.ages, model.ages[-1] + model.steps[-1] * np.arange(1, extra + 1))
        steps, ax = (np.pad(array, (0, extra), "edge") for array in (model.steps, model.ax))
        return cls(model, ages, steps, ax)

    @classmethod
    def cut_at(cls, model: Model, edges: Iterable[float], end: float) -> "Timeline":
        """For continuous time: the model's age intervals, cut at any `edges` before its `end`."""
        ages = with_edges(model.ages, edges, end, AGE_TOLERANCE)
        steps = np.append(np.diff(ages), model.steps[-1] if end == math.inf else end - ages[-1])
        return cls(model, ages, steps, steps / 2)

    def settled(self, name: str, values: Profile, ndim: int = 0) -> Profile:
        """`values` in a form whose ages are plain. Each value has `ndim` dimensions of its own.

        Those that suited the model before it was extrapolated or refined are labelled with its ages
        then, and the last holds from there on.
        """
        first = table_ages(self.model) if self.carries_over else None
        if isinstance(values, _ByIndex):
            fits_first = first is not None and len(values.ages) != len(self.model.ages)
            ages = first if first is not None and fits_first else self.model.ages
            values = self._by_index(name, values, ages)
        if first is None:
            return values
        if isinstance(values, ByAge):
            covered = first[-1] + AGE_TOLERANCE < values.end < math.inf
            return ByAge(values.ages, values.values, math.inf) if covered else values
        if values.ndim == ndim + 1 and len(values) == len(first) != len(self.model.ages):
            return ByAge(first, values, math.inf)
        return values

    @staticmethod
    def _by_index(name: str, values: _ByIndex, ages: Floats) -> Profile:
        """`values`, with a Series' index of whole numbers taken for ages or for row numbers."""
        index, by_age = values.ages, ByAge(values.ages, values.values)
        shuffled = np.array_equal(index, np.arange(len(index)))
        covers = index[0] <= ages[0] and ages[-1] < values.end
        groups = covers and bool(((index % 5 == 0) | (index == 1)).all())
        one_each = len(index) == len(ages)
        own = index[0] == ages[0] and np.isin(ages, index).all()
        if not shuffled and (own or (groups and not one_each) or not (covers or one_each)):
            return by_age
        rows = one_each and (shuffled or not groups)
        warn(
            f"{name} has an index from {index[0]:g} to {index[-1]:g}, which may hold ages or the "
            "row numbers of a filtered or sorted frame. "
            + ("Its values are taken in order, one for each age" if rows else "It is taken as ages")
            + ". Say which with .to_numpy() for the order, or .rename_axis('age') for ages."
        )
        return values.in_order if rows else by_age

    def overlap(self, name: str, groups: ByAge) -> tuple[Ints, Ints, Floats]:
        """Each step and age group that overlap, in order, with the share of the step in it."""
        edges = np.append(groups.ages, groups.end)
        outside = (self.ages < edges[0] - AGE_TOLERANCE) | (self.ages > edges[-1] - AGE_TOLERANCE)
        if outside.any():
            raise InputError(
                f"{name} has no value for age {self.ages[outside.argmax()]:g}: its groups begin "
                f"at {edges[0]:g} and end before {edges[-1]:g}, and the model's steps begin at "
                f"{self.ages[0]:g} to {self.ages[-1]:g}.\nAdd the missing ages, mark the last "
                f"group as open ('{groups.ages[-1]:g}+'), or give the model fewer ages "
                "(a reader's ages=, --ages)."
            )
        ends = self.ages + self.steps
        first = np.searchsorted(groups.ages[1:], self.ages + AGE_TOLERANCE / 2)
        count = (np.searchsorted(groups.ages, ends - AGE_TOLERANCE / 2) - first).clip(1)
        step = np.repeat(np.arange(len(first)), count)
        group = np.arange(len(step)) + (first + count - count.cumsum())[step]
        time = np.minimum(ends[step], edges[group + 1]) - np.maximum(self.ages[step], edges[group])
        return step, group, time / np.bincount(step, time)[step]

    def lay(
        self,
        name: str,
        values: Profile,
        low: float = -math.inf,
        high: float = math.inf,
        ndim: int = 0,
    ) -> Floats:
        """`values` for each step, checked. Each value has `ndim` dimensions of its own."""
        values = self.settled(name, values, ndim)
        if isinstance(values, ByAge):
            if values.values.ndim != ndim + 1:
                raise InputError(f"{name} has shape {values.values.shape}, which does not fit.")
            step, group, share = self.overlap(name, values)
            used = np.unique(group)
            _require_within(name, values.values[used], values.ages[used], low, high)
            parts = (values.values[group].T * share).T
            return np.add.reduceat(parts, np.unique(step, return_index=True)[1]).clip(low, high)
        ages = self.model.ages
        if values.ndim == ndim:
            values = np.broadcast_to(values, ages.shape + values.shape)
        if values.ndim != ndim + 1 or len(values) != len(ages):
            short = values.ndim == ndim + 1 and len(values) < len(ages)
            gap = f", so age {ages[len(values)]:g} has no value" if short else ""
            raise InputError(
                f"{name} has shape {values.shape}, but the model has {len(ages)} ages, from "
                f"{ages[0]:g} to {ages[-1]:g}{gap}.\nGive one value for each age, or label the "
                "values with their ages (a dict, a Series or mcwr.ByAge)."
            )
        _require_within(name, values, ages, low, high)
        return values[ages.searchsorted(self.ages, "right") - 1]

    def require(self, holds: Bools | np.bool_, problem: str, advice: str) -> None:
        """Refuse, naming the ages, unless `holds` at every step."""
        if not holds.all():
            bad = self.ages[~holds]
            raise located(problem, [f"age {age:g}" for age in bad[:5]], advice, len(bad))


def _require_within(name: str, values: Floats, ages: Floats, low: float, high: float) -> None:
    bad = np.argwhere(~(np.isfinite(values) & (values >= low - 1e-12) & (values <= high + 1e-12)))
    if len(bad):
        wanted = "a finite number" if low == -math.inf else f"a number of at least {low:g}"
        if high < math.inf:
            wanted = f"a number from {low:g} to {high:g}, not a percentage"
        raise located(
            f"{name} is missing or out of range.",
            [f"age {ages[at[0]]:g}: {values[tuple(at)]:g}" for at in bad[:5]],
            f"Each value should be {wanted}.",
            len(bad),
        )
