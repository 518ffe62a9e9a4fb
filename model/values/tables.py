"""Tables of probability laws: the form in which the engines receive random values.

Each table has one law in each row. The exact engine works out their moments and the simulator
draws from them; neither is done here.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..support.types import Floats, Ints

if TYPE_CHECKING:
    from ..arrays.schedule import Schedule

ALL_ORDERS = 1_000


@dataclass(frozen=True)
class Finite:
    """`values[row, k]` with `probabilities[row, k]`.

    It may stand in for a law of which only the first `known` moments were given.
    """

    values: Floats
    probabilities: Floats
    known: int = ALL_ORDERS


@dataclass(frozen=True)
class Levels:
    """One of several levels of health, with `probabilities[row, level]`. It is always paid."""

    probabilities: Floats


@dataclass(frozen=True)
class Parametric:
    """A "normal", "gamma" or "poisson" law with `mean[row]` and `sd[row]`."""

    family: str
    mean: Floats
    sd: Floats


@dataclass(frozen=True)
class Lifetime:
    """The one measure of `schedule`, from `node[row]` (its row x phases + phase) until death."""

    schedule: "Schedule"
    node: Ints
    own: bool  # Whether the schedule is that of the model being studied.


DrawTable = Finite | Levels | Parametric | Lifetime
ValueTable = Finite | Parametric


def size(law: ValueTable) -> int:
    """The number of rows."""
    return len(law.values if isinstance(law, Finite) else law.mean)


def family(law: ValueTable) -> str:
    """Tables of one family can be joined."""
    return "finite" if isinstance(law, Finite) else law.family


def join(tables: Sequence[ValueTable]) -> ValueTable:
    """Tables of one family, one below the other."""
    finite = [table for table in tables if isinstance(table, Finite)]
    if finite:
        return pad_rows(
            [row for table in finite for row in table.values],
            [row for table in finite for row in table.probabilities],
            min(table.known for table in finite),
        )
    rest = [table for table in tables if isinstance(table, Parametric)]
    return Parametric(
        rest[0].family,
        np.concatenate([table.mean for table in rest]),
        np.concatenate([table.sd for table in rest]),
    )


def pad_rows(
    values: Sequence[Floats], chances: Sequence[Floats], known: int = ALL_ORDERS
) -> Finite:
    """A table from rows of different lengths."""
    table = np.zeros((2, len(values), max(map(len, values))))
    for row, (points, chance) in enumerate(zip(values, chances, strict=True)):
        table[:, row, : len(points)] = points, chance
    return Finite(table[0], table[1], known)
