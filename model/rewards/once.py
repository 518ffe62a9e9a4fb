"""Values that are drawn once for a person's life.

A term with such values earns A + sum of V T over them. Here A is what the term earns with each V
put at 0, and T what it earns with that V at 1 and all else at 0.
"""

from collections.abc import Callable, Hashable, Mapping
from typing import TypeVar

import numpy as np

from ..ages import Timeline
from ..support.errors import InputError
from ..support.types import Floats
from ..values.distributions import Distribution, Fixed, table_of
from ..values.tables import Finite, Once, Parametric
from .algebra import Draw, StepRewards

_Key = TypeVar("_Key")


def drawn_once(
    values: Mapping[_Key, Distribution],
    source: Hashable,
    timeline: Timeline,
    earned: Callable[[Mapping[_Key, Distribution]], Floats | None],
) -> StepRewards:
    """A term's rewards, from what it would have `earned[age, from, to]` with fixed values."""
    zero = dict.fromkeys(values, Fixed(0.0))
    fixed = {key: value for key, value in values.items() if isinstance(value, Fixed)}
    draws: dict[Hashable, Draw] = {}
    for key, value in values.items():
        if key not in fixed:
            weight = earned(zero | {key: Fixed(1.0)})
            assert weight is not None
            row, paid = np.zeros(weight.shape, dtype=np.int64), np.ones(weight.shape)
            draws[source, key] = Draw(_table(value, timeline), row, paid, weight[None])
    return StepRewards(earned(zero | fixed), draws)


def _table(value: Distribution, timeline: Timeline) -> Once:
    table, rows = table_of(value, timeline)
    rows, first = np.unique(rows), rows[:1]
    arrays = (table.values, table.probabilities) if isinstance(table, Finite) else table.parameters
    if any((each[rows] != each[first]).any() for each in arrays):
        raise InputError(
            f"{value!r} changes with age, so it cannot be drawn once for life. Give it the same "
            "parameters at all ages, and add a reward with fixed values by age for the trend."
        )
    if isinstance(table, Finite):
        return Once(Finite(table.values[first], table.probabilities[first], table.given))
    return Once(Parametric(table.family, tuple(each[first] for each in arrays)))


def unused_note(draw: str, values: Mapping[_Key, Distribution]) -> tuple[str, ...]:
    """A note if `draw="once"` was asked for and there is nothing to draw."""
    unused = draw == "once" and all(isinstance(value, Fixed) for value in values.values())
    return ("draw='once' is not used in a reward none of whose values is a distribution.",) * unused
