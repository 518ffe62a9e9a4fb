"""Checks on single arguments."""

import math
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from . import frames
from .errors import InputError, unknown, warn
from .types import Floats

Names = str | int | Iterable[str | int]
Window = tuple[float | None, float | None] | list[float | None] | None
_K = TypeVar("_K", bound=Hashable)
_V = TypeVar("_V")
_S = TypeVar("_S", bound=str)
_NUMERAL = re.compile(r"[-+]?[.,]?\d[\d.,_]*(e[-+]?\d+)? ?%?", re.I)


def quotes_advice(value: object) -> str:
    """Sentences to add to a message if `value` is a number written as text, and otherwise ""."""
    if not isinstance(value, str) or not _NUMERAL.fullmatch(value.strip()):
        return ""
    advice = " The quotes make it text. Write the number without them"
    if "%" in value:
        return advice + ", and as a fraction: 0.03 for 3%."
    if "," in value:
        return advice + ", with a decimal point and no separator of thousands."
    return advice + "."


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a finite float from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.{quotes_advice(value)}")
    if not low <= float(value) <= high:
        bounds = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} must be {bounds}, not {float(value):g}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    """`value` as a finite float above zero."""
    if number(name, value) <= 0:
        raise InputError(f"{name} must be above 0, not {float(value):g}.")
    return float(value)


def proportion(name: str, value: Any) -> float:
    """`value` as a float strictly between 0 and 1."""
    if not 0 < number(name, value) < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, not {float(value):g}.")
    return float(value)


def whole(name: str, value: Any, low: int, high: int | None = None) -> int:
    """`value` as an int from `low` to `high`. A float such as 1e6 will do."""
    real = isinstance(value, Real) and not isinstance(value, bool)
    if not real or value != value or abs(value) == math.inf or value != int(value):
        raise InputError(
            f"{name} must be a whole number of at least {low}, not {value!r}.{quotes_advice(value)}"
        )
    if value < low:
        raise InputError(f"{name} must be at least {low}, not {int(value)}.")
    if high is not None and value > high:
        raise InputError(f"{name} must be at most {high:,}, not {int(value):,}.")
    return int(value)


def window(name: str, given: Window, example: str) -> tuple[float, float]:
    """The two ends of a window, of which one that is None becomes infinite."""
    always = (-math.inf, math.inf)
    if given is None:
        return always
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise InputError(f"{name} must be a window such as {example}, not {given!r}.")
    low, high = (
        end if edge is None or edge == end else number(f"Each end of {name}", edge)
        for edge, end in zip(given, always, strict=True)
    )
    if low >= high:
        raise InputError(f"The window of {name} from {low:g} to {high:g} is empty. Swap its ends.")
    return low, high


def flag(name: str, value: Any) -> bool:
    """True or False."""
    if isinstance(value, str) or value not in (True, False):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def choice(name: str, value: Any, options: Sequence[_S]) -> _S:
    """`value`, which must be one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise unknown(name, value, options)
    return cast(_S, value)


def numbers(name: str, value: Any) -> Floats:
    """`value` as a new array of floats."""
    try:
        return np.array(frames.as_pandas(value), dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must hold only numbers, in rows of equal length ({error})."
        ) from None


def names(name: str, value: Names) -> tuple[str, ...]:
    """One name or several, as a tuple of distinct strings. A set is sorted."""
    if isinstance(value, set | frozenset):
        value = sorted(value, key=lambda item: (0, item) if type(item) is int else (1, str(item)))
    several = isinstance(value, Iterable) and not isinstance(value, str)
    found = tuple(str(item) for item in value) if several else (str(value),)  # type: ignore[union-attr]
    if len(set(found)) < len(found):
        twice = next(item for item in found if found.count(item) > 1)
        raise InputError(f"{name} lists {twice!r} twice. Give each name once.")
    return found


def ordered_names(name: str, value: Names) -> tuple[str, ...]:
    """As `names`, where their order matters."""
    found = names(name, value)
    if isinstance(value, set | frozenset) and len(found) > 1:
        warn(
            f"{name} is a set, which has no order, and is taken as {list(found)}. The order "
            "decides which numbers belong to which state, and the default start. Give a list."
        )
    return found


def mapping(name: str, value: Any, example: str) -> dict[Any, Any]:
    """A mapping, a Series or a frame's columns as a dict; None is empty. See `example`."""
    if value is None:
        return {}
    value = frames.as_keyed(value)
    if not isinstance(value, Mapping | pd.Series | pd.DataFrame):
        raise InputError(
            f"{name} must be a mapping such as {example}, not a {type(value).__name__}."
        )
    return keyed(name, value.items())


def keyed(name: str, pairs: Iterable[tuple[_K, _V]]) -> dict[_K, _V]:
    """`pairs` as a dict. A key with two different values keeps the later, with a warning."""
    found: dict[_K, _V] = {}
    for key, value in pairs:
        if key in found and not _same(found[key], value):
            warn(
                f"{name} gives {key!r} two values, {found[key]!r} and {value!r}. "
                "The later one is used; remove the other."
            )
        found[key] = value
    return found


def _same(first: Any, second: Any) -> bool:
    return first is second or bool(np.array_equal(first, second))
