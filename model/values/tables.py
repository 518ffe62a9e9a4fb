"""Tables of distributions, one in each row: the form in which the engines receive random values."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from ..support.types import Floats

ALL_ORDERS = 1_000


class Family(ABC):
    """A family of distributions, with all that the two engines need to know of it.

    The exact engine calls `moments` and `curve`, and the simulator `constants` and `draw`. The
    two pairs must share no code, or the engines' agreement would prove nothing.

    Attributes:
        name: What messages call it.
        variate: What `draw` is given: a standard "normal" value; a "uniform" one between 0 and 1;
            or for an "attempt" of a rejection method a tuple of a normal and two uniform values.
        discrete: Whether its values are whole numbers.
        signed: Whether its values can be negative.
    """

    name: ClassVar[str]
    variate: ClassVar[Literal["normal", "uniform", "attempt"]]
    discrete: ClassVar[bool] = False
    signed: ClassVar[bool] = False

    @staticmethod
    @abstractmethod
    def moments(order: int, *parameters: Any, **_: Any) -> list[Floats]:
        """The mean, then the central moments from the second to `order`, which is at least 2.

        Each parameter and each result is an array with a value for each row. A row may have
        variance 0.
        """

    @staticmethod
    @abstractmethod
    def curve(*parameters: Any, **_: Any) -> Any:
        """One row, whose variance is not 0, as a frozen distribution of `scipy.stats`."""

    @staticmethod
    def constants(*parameters: Any, **_: Any) -> list[Floats]:
        """What `draw` needs of each row. By default that is the parameters."""
        return list(parameters)

    @staticmethod
    @abstractmethod
    def draw(variate: Any, *constants: Any, **_: Any) -> float:
        """One value, or NaN to reject an attempt. numba compiles this, so keep to `math`."""


class DrawTable:
    """The distributions that one random reward is drawn from."""

    @property
    def known(self) -> int:
        """The highest order of moment that the user's input determines."""
        return ALL_ORDERS


@dataclass(frozen=True)
class Levels(DrawTable):
    """One of several levels of health, with `probabilities[row, level]`. It is always paid."""

    probabilities: Floats


@dataclass(frozen=True)
class Finite(DrawTable):
    """`values[row, k]` with `probabilities[row, k]`.

    It may stand in for a distribution of which only the first `given` moments were given.
    """

    values: Floats
    probabilities: Floats
    given: int = ALL_ORDERS

    @classmethod
    def of_rows(
        cls, values: Sequence[Floats], probabilities: Sequence[Floats], given: int = ALL_ORDERS
    ) -> "Finite":
        """From rows of different lengths."""
        table = np.zeros((2, len(values), max(map(len, values))))
        for row, (points, mass) in enumerate(zip(values, probabilities, strict=True)):
            table[:, row, : len(points)] = points, mass
        return cls(table[0], table[1], given)

    @property
    def known(self) -> int:
        return self.given

    @property
    def family(self) -> Hashable:
        """Tables of one family can be joined."""
        return Finite

    @property
    def mean(self) -> Floats:
        """The mean of each row."""
        return np.asarray((self.values * self.probabilities).sum(axis=1))

    def __len__(self) -> int:
        return len(self.values)

    def joined(self, other: "ValueTable") -> "Finite":
        """This table above another of its family."""
        assert isinstance(other, Finite)
        return Finite.of_rows(
            [*self.values, *other.values],
            [*self.probabilities, *other.probabilities],
            min(self.given, other.given),
        )


@dataclass(frozen=True)
class Parametric(DrawTable):
    """Members of a `family`, each of whose `parameters` has a value for each row."""

    family: type[Family]
    parameters: tuple[Floats, ...]

    def __post_init__(self) -> None:
        if missing := sorted(self.family.__abstractmethods__):
            raise TypeError(f"{self.family.__name__} must define {', '.join(missing)}.")

    @property
    def mean(self) -> Floats:
        """The mean of each row."""
        return self.family.moments(2, *self.parameters)[0]

    def __len__(self) -> int:
        return len(self.parameters[0])

    def joined(self, other: "ValueTable") -> "Parametric":
        """This table above another of its family."""
        assert isinstance(other, Parametric)
        pairs = zip(self.parameters, other.parameters, strict=True)
        return Parametric(self.family, tuple(map(np.concatenate, pairs)))


ValueTable = Finite | Parametric


@dataclass(frozen=True)
class Once(DrawTable):
    """A `value` of one row that is drawn once for a life, and multiplies all of a draw's weights.

    In continuous time, the weight of staying in a state is earned for each unit of time there.
    """

    value: ValueTable

    @property
    def known(self) -> int:
        return self.value.known


def from_cumulants(cumulants: Sequence[Floats]) -> list[Floats]:
    """The mean and central moments, from the cumulants of orders 1, 2 and so on."""
    central = [np.ones_like(cumulants[0]), np.zeros_like(cumulants[0])]
    for n in range(2, len(cumulants) + 1):
        terms = [math.comb(n - 1, k) * cumulants[k] * central[n - 1 - k] for k in range(1, n)]
        central.append(np.sum(terms, axis=0))
    return [cumulants[0], *central[2:]]
