"""Data frames and Series given in place of arrays: their labels beat their positions."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from . import checks, frames
from .errors import quoted, warn
from .types import Floats

_ROW_NAMES = (None, "", "index", "line", "row", "id", "Unnamed: 0")


def may_count_rows(index: "pd.Index[Any]") -> bool:
    """Whether an index may hold mere row numbers, such as filtering a frame leaves behind."""
    return index.name in _ROW_NAMES and pd.api.types.is_integer_dtype(index)


def _unlabelled(index: "pd.Index[Any]") -> bool:
    return isinstance(index, pd.RangeIndex) and index.start == 0 and may_count_rows(index)


def _key(label: object) -> str:
    return re.sub(r"(?<=\d)\.0$", "", str(label).strip().casefold())


def _places(name: str, index: "pd.Index[Any]", states: Sequence[str]) -> list[int] | None:
    """Where each of `states` is in `index`, or None if its labels do not say."""
    if len(index) != len(states) or _unlabelled(index):
        return None
    for same in (str, _key):
        labels, wanted = [*map(same, index)], [*map(same, states)]
        if len(set(wanted)) == len(wanted) and set(labels) == set(wanted):
            return [labels.index(state) for state in wanted]
    # Numbers that only overlap, as 0, 1, 2 with 1, 2, 3, start their count elsewhere.
    numbered = all(label.isdecimal() for label in labels)
    if numbered and may_count_rows(index) and not set(labels) & set(wanted):
        return None
    known = {
        at: labels.index(state)
        for at, state in enumerate(wanted)
        if state in labels and wanted.count(state) == 1 and not numbered
    }
    rest = (at for at in range(len(labels)) if at not in known.values())
    places = [known[at] if at in known else next(rest) for at in range(len(states))]
    guesses = [
        f"{str(index[place])!r} for {states[at]!r}"
        for at, place in enumerate(places)
        if at not in known
    ]
    warn(
        f"The labels of {name} are not all names of states, so their order decides: "
        f"{', '.join(guesses[:8])}. Label it with the states' names, or give an array."
    )
    return places


def by_states(name: str, given: Any, states: Sequence[str]) -> Floats:
    """Numbers whose last axis is in the order of `states`."""
    given = frames.as_keyed(given)
    values = checks.numbers(name, given)
    if not isinstance(given, pd.DataFrame | pd.Series):
        return values
    places = _places(name, given.axes[-1], states)
    return values if places is None else np.ascontiguousarray(values[..., places])


def by_ages(name: str, given: Any, ages: Floats) -> Any:
    """`given`, with the rows of a frame or Series in the order of `ages` if they are labelled."""
    given = frames.indexed(given)
    if not isinstance(given, pd.DataFrame | pd.Series) or len(given) != len(ages):
        return given
    index = given.index
    # The age at which a group such as 50-54 or 85+ begins.
    starts = [re.search(r"-?\d+(\.\d+)?", str(label)) for label in index]
    labels = np.array([float(start[0]) if start else np.nan for start in starts])
    order = np.argsort(labels)
    if may_count_rows(index) and np.array_equal(labels[order], np.arange(len(ages))):
        return given
    if np.allclose(labels[order], ages, rtol=0, atol=1e-3):
        return given.iloc[order]
    if not may_count_rows(index):
        warn(
            f"The labels of {name}, {quoted(index, 3)}, are not the ages {ages[0]:g} to "
            f"{ages[-1]:g}, so its rows are taken in order. Label them with the ages, or give an "
            "array."
        )
    return given


def matrices(
    name: str,
    given: Any,
    living: Sequence[str],
    absorbing: Sequence[str],
    *,
    origins_in_columns: bool = False,
    deaths_only: bool = False,
) -> Floats:
    """Numbers in which each data frame has its rows and columns in the order of the states.

    Args:
        given: An array, a data frame, or lists of data frames or of rows that are Series.
        deaths_only: Whether the only destinations are the absorbing states.
    """

    def states(count: int, destinations: bool) -> Sequence[str]:
        if deaths_only and destinations:
            return absorbing
        return living if count == len(living) else [*living, *absorbing]

    def arranged(item: Any) -> Any:
        given_item, item = item, frames.indexed(item)
        if isinstance(item, pd.Series) and item.dtype == object:  # Matrices by age.
            item = list(item)
        if isinstance(item, list | tuple) and item and not np.isscalar(item[0]):
            return [arranged(each) for each in item]
        if isinstance(item, pd.Series):
            return by_states(name, item, states(len(item), not origins_in_columns))
        if not isinstance(item, pd.DataFrame):
            return item
        turned = ["from", "to"] if origins_in_columns else ["to", "from"]
        # The columns of a polars frame have no name, so the name of its rows decides alone.
        across = _key(item.columns.name) if item is given_item else turned[1]
        if [_key(item.index.name), across] == turned:
            item = item.T
        rows = states(item.shape[0], origins_in_columns)
        return _matrix(name, item, rows, states(item.shape[1], not origins_in_columns))

    return checks.numbers(name, arranged(given))


def _matrix(name: str, frame: pd.DataFrame, rows: Sequence[str], columns: Sequence[str]) -> Floats:
    states = rows, columns
    places = [_places(name, axis, own) for axis, own in zip(frame.axes, states, strict=True)]
    values = checks.numbers(name, frame)
    for axis, side in enumerate(("rows", "columns")):
        order, other, own = places[axis], places[1 - axis], states[axis]
        if order is None and other and len(own) == values.shape[axis]:
            # An axis without labels follows the one that has them.
            listed = [states[1 - axis][at] for at in np.argsort(other)]
            listed = [s for s in listed if s in own] + [s for s in own if s not in listed]
            if listed != list(own):
                order = [listed.index(state) for state in own]
                warn(
                    f"The {side} of {name} have no labels, and are taken in the order of those "
                    f"that it has: {quoted(listed, 8)}. Label both its rows and its columns."
                )
        if order is not None:
            values = values.take(order, axis=axis)
    return values


def _power_order(labels: Sequence[str]) -> list[int] | None:
    """The order of terms such as Intercept, age and age^2, or b0 and b1, if all are known."""
    powers = []
    for label in labels:
        text = re.sub(r"[\W_]", "", label.casefold())
        if re.search(r"intercept|cons(t|$)", text):
            powers.append(0)
        elif digit := re.search(r"\d", text):
            powers.append(int(digit[0]))
        elif "age" in text or "slope" in text:
            powers.append(2 if "sq" in text else max(text.count("age"), 1))
        else:
            powers.append(ord(text) - ord("a") if len(text) == 1 else -1)
    first = int(min(powers) == 1 and not any("age" in label.casefold() for label in labels))
    if sorted(powers) != list(range(first, first + len(powers))):
        return None
    return np.argsort(powers).tolist()  # type: ignore[no-any-return]


def by_powers(name: str, given: Any) -> Floats:
    """A polynomial's coefficients, with the constant first."""
    given = frames.as_series(given)
    values = np.atleast_1d(checks.numbers(name, given))
    if not isinstance(given, pd.Series) or may_count_rows(given.index) or len(given) < 2:
        return values
    order = _power_order([*map(str, given.index)])
    if order is None:
        warn(
            f"{name} are labelled {quoted(given.index, 6)}, and are taken in that order for the "
            "constant, age, age squared and so on. If that is right, give them as a list."
        )
    return values if order is None else values[order]


def by_coefficients(given: Any, counts: dict[tuple[str, str], int]) -> Floats:
    """A covariance in the order of the transitions in `counts`, then of the powers of age."""
    given = frames.indexed(given)
    values = checks.numbers("covariance", given)
    if not isinstance(given, pd.DataFrame) or values.shape != (sum(counts.values()),) * 2:
        return values
    labelled = [axis for axis in given.axes if not may_count_rows(axis)]
    if not labelled:
        return values
    down, across = (_coefficient_order(axis, counts) for axis in (labelled[0], labelled[-1]))
    if down and across:
        return values[np.ix_(down, across)]
    if down or across:  # R alters the names of columns as it reads them.
        return values[np.ix_(down or across or [], down or across or [])]
    warn(
        f"The labels of covariance, {quoted(labelled[0], 3)}, do not name each transition and "
        "term, so it is taken to be in the order of the coefficients. Label it like 'H->U "
        "intercept' and 'H->U age', or give an array."
    )
    if given.index.is_unique and set(given.index) == set(given.columns):
        return checks.numbers("covariance", given[list(given.index)])
    return values


def _coefficient_order(
    index: "pd.Index[Any]", counts: dict[tuple[str, str], int]
) -> list[int] | None:
    patterns = {
        pair: re.compile(
            rf"(?<![^\W_])p?{re.escape(pair[0])}[\W_]*(to[\W_]+)?{re.escape(pair[1])}(?![^\W_])"
        )
        for pair in counts
    }
    terms: dict[tuple[str, str], list[tuple[int, str]]] = {pair: [] for pair in counts}
    for at, label in enumerate(map(str, index)):
        found = [(match, pair) for pair, p in patterns.items() if (match := p.search(label))]
        if not found:
            return None
        match, pair = min(found, key=lambda each: (each[0].start(), -each[0].end()))
        terms[pair].append((at, label[: match.start()] + label[match.end() :]))
    places = []
    for pair, listed in terms.items():
        if len(listed) != counts[pair]:
            return None
        order = [0] if len(listed) == 1 else _power_order([term for _, term in listed])
        if order is None:
            return None
        places += [listed[at][0] for at in order]
    return places
