"""What all distributions of values have in common, and how rewards and study files reach them."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..ages import AgeValues, Profile, Timeline, changes, profile
from ..support import checks
from ..support.errors import InputError, unknown
from ..support.types import Floats, Ints
from .tables import Finite, ValueTable


class Distribution:
    """The base of all distributions of values. Use one of its subclasses.

    Every parameter may vary by age: give one number for each of the model's ages, or label the
    numbers with ages (a dict, a Series or `mcwr.ByAge`).

    Args:
        **parameters: The subclass's parameters, by name.

    Raises:
        InputError: If a parameter is not numbers.

    Examples:
        >>> from mcwr.distributions import Distribution, Normal
        >>> isinstance(Normal({50: 1.0, "65+": 0.8}, sd=0.1), Distribution)
        True
    """

    def __init__(self, **parameters: AgeValues) -> None:
        kind = type(self).__name__
        self._given: dict[str, Profile] = {
            name: profile(f"{kind}'s {name}", values) for name, values in parameters.items()
        }

    def _parameter(
        self,
        timeline: Timeline,
        name: str,
        low: float = -math.inf,
        high: float = math.inf,
        ndim: int = 0,
    ) -> Floats:
        """A parameter at each step, checked to lie from `low` to `high`."""
        return timeline.lay(f"{type(self).__name__}'s {name}", self._given[name], low, high, ndim)

    def _by_step(self, timeline: Timeline) -> ValueTable:
        """A table with a row for each step."""
        raise NotImplementedError

    def _table(self, timeline: Timeline) -> tuple[ValueTable, Ints]:
        return self._by_step(timeline), np.arange(len(timeline.ages))

    @classmethod
    def _from_keys(
        cls, keys: Mapping[str, Any], numbers: Callable[[str, Any], Profile]
    ) -> "Distribution":
        """From a study file, whose keys are the constructor's parameters."""
        return cls(**{key: numbers(key, given) for key, given in cls._checked(keys).items()})

    @classmethod
    def _checked(cls, keys: Mapping[str, Any], *others: str) -> Mapping[str, Any]:
        parameters = inspect.signature(cls).parameters
        for key in keys.keys() - parameters.keys():
            raise unknown("key", key, [*parameters, *others])
        for key, parameter in parameters.items():
            if key not in keys and parameter.default is parameter.empty:
                name = cls.__name__.lower()
                raise InputError(f"The key {key!r} is missing. A {name} distribution needs it.")
        return keys

    def __repr__(self) -> str:
        shown = (
            f"{name}={float(given):g}"
            if isinstance(given, np.ndarray) and given.ndim == 0
            else f"{name}=..."
            for name, given in self._given.items()
        )
        return f"{type(self).__name__}({', '.join(shown)})"


class Fixed(Distribution):
    """A value that is the same for everyone. Users give these as plain numbers."""

    def __init__(self, value: AgeValues) -> None:
        self._given = {"value": profile("The value", value)}

    def numbers(self, timeline: Timeline) -> Floats:
        """The value at each step."""
        return timeline.lay("The value", self._given["value"])

    def _by_step(self, timeline: Timeline) -> ValueTable:
        values = self.numbers(timeline)[:, None]
        return Finite(values, np.ones_like(values))


Value = AgeValues | Distribution


def as_distribution(value: Value) -> Distribution:
    """`value` itself, or numbers as a `Fixed` value."""
    return value if isinstance(value, Distribution) else Fixed(value)


def table_of(value: Distribution, timeline: Timeline) -> tuple[ValueTable, Ints]:
    """A table of distributions, and the row of it that holds at each step."""
    return value._table(timeline)


def changes_of(values: Mapping[Any, Distribution]) -> list[float]:
    """The ages at which any of the values changes."""
    return changes(given for value in values.values() for given in value._given.values())


def from_keys(
    name: object, keys: Mapping[str, Any], numbers: Callable[[str, Any], Profile]
) -> Distribution:
    """The distribution that a study file names, in any letter case.

    `numbers(key, given)` turns what the file gives for a key into numbers.
    """
    kinds = {kind.__name__.lower(): kind for kind in Distribution.__subclasses__()}
    del kinds["fixed"]
    kind = kinds[checks.choice("distribution", str(name).lower(), sorted(kinds))]
    return kind._from_keys(keys, numbers)
