"""A reward as users hold it: a sum of terms, each with its factor, discount rate and horizon."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Literal

from ..ages import Grid
from ..chain import Model
from ..support import checks
from ..support.errors import InputError
from ..support.types import Floats, Ints
from ..values.tables import Law

TIMINGS = ("start", "mid", "end")
PARTIALS = ("fraction", "chance", "poisson")


@dataclass(frozen=True)
class Draw:
    """A random variable that is drawn afresh at each step.

    On the move [age, from, to] it follows law number `row` of the table (none if -1), and is
    paid with probability `chance`. It then adds `weight[..., 0, age, from, to]` times its value
    to a measure, or `weight[..., level, age, from, to]` if it is a level of health.
    """

    law: Law
    row: Ints
    chance: Floats
    weight: Floats


@dataclass(frozen=True)
class Laid:
    """A term on a grid: `fixed[age, from, to]` plus draws. Equal keys mean the same draw.

    `initial` is paid once, to those who start at that age in that state, whatever their next one.
    """

    fixed: Floats | None = None
    draws: Mapping[Hashable, Draw] = field(default_factory=dict)
    initial: "Laid | None" = None


@dataclass(frozen=True, eq=False)
class Term:
    """One kind of reward, not yet tied to a model."""

    def lay(self, grid: Grid) -> Laid:
        """What each move earns."""
        raise NotImplementedError

    def reach(self) -> float:
        """The last age at which the term changes."""
        return -math.inf

    def describe(self) -> str:
        """A few words on what the term counts."""
        raise NotImplementedError

    def initial(self) -> Literal["none", "fixed", "random"]:
        """What kind of sum it pays at the start."""
        return "none"

    def notes(self, model: Model) -> tuple[str, ...]:
        """What the reader of a result needs to know about it."""
        return ()

    def inner(self) -> "Reward | None":
        """The user's reward that it is made from, which is its field `reward`."""
        return None


@dataclass(frozen=True)
class Part:
    """A term with its factor, window of ages, discount rate and horizon."""

    term: Term
    window: tuple[float, float] = (-math.inf, math.inf)
    scale: float = 1.0
    rate: float = 0.0
    horizon: float = math.inf

    def describe(self) -> str:
        """The term's description, with whatever has been done to it."""
        low, high = self.window
        extras = (
            (f" from age {low:g}", low > -math.inf),
            (f" to age {high:g}", high < math.inf),
            (f", discounted at {self.rate * 100:.4g}%", self.rate > 0),
            (f", over a horizon of {self.horizon:g}", self.horizon < math.inf),
        )
        factor = "" if self.scale == 1 else f"{self.scale:g} x "
        return factor + self.term.describe() + "".join(text for text, shown in extras if shown)


@dataclass(frozen=True, eq=False, repr=False)
class Reward:
    """What a person earns at each step. Make one with the functions of `mcwr.rewards`.

    Rewards add, subtract and scale by a number. A random reward is the same draw wherever it is
    used, so `r + r` equals `2 * r`, and a sum covaries with its parts.
    """

    _parts: tuple[Part, ...]

    # Lets numpy numbers on the left of * defer to __rmul__.
    __array_ufunc__ = None

    def discounted(self, rate: float) -> "Reward":
        """Weigh a step that begins t after the start by (1 + rate)^-t."""
        rate = checks.number("The discount rate (0.03 for 3%)", rate, 0, 1)
        return self._each(lambda part: replace(part, rate=part.rate + rate + part.rate * rate))

    def horizon(self, time: float) -> "Reward":
        """Count only the steps that end within `time` of the start."""
        time = checks.positive("The horizon", time)
        return self._each(lambda part: replace(part, horizon=min(part.horizon, time)))

    def _each(self, change: Callable[[Part], Part]) -> "Reward":
        return Reward(tuple(map(change, self._parts)))

    def _terms(self) -> list[Term]:
        """All terms, those inside others included."""
        found = []
        for part in self._parts:
            inner = part.term.inner()
            found += [part.term, *(inner._terms() if inner else ())]
        return found

    def _map_terms(self, change: Callable[[Term], Term]) -> "Reward":
        """A copy with each of `_terms` changed, in that order."""

        def changed(part: Part) -> Part:
            term = change(part.term)
            if inner := term.inner():
                term = replace(term, **{"reward": inner._map_terms(change)})
            return replace(part, term=term)

        return self._each(changed)

    def _reach(self) -> float:
        """The last age at which the reward changes."""
        edges = (age for part in self._parts for age in (*part.window, part.term.reach()))
        return max((age for age in edges if age < math.inf), default=-math.inf)

    def _with(self, setting: str, value: str) -> "Reward":
        """The same reward with another `timing` or `partial`, in the terms that have one."""
        return self._map_terms(
            lambda term: replace(term, **{setting: value}) if hasattr(term, setting) else term
        )

    def _settings(self, setting: str) -> set[str]:
        """The values of `timing` or `partial` among the terms."""
        return {getattr(term, setting) for term in self._terms() if hasattr(term, setting)}

    def __add__(self, other: "Reward") -> "Reward":
        if not isinstance(other, Reward):
            return NotImplemented
        return Reward(self._parts + other._parts)

    def __radd__(self, other: int) -> "Reward":
        return self if other == 0 else NotImplemented  # sum() starts from 0.

    def __mul__(self, factor: float) -> "Reward":
        if not isinstance(factor, Real):
            return NotImplemented
        by = checks.number("A reward's factor", factor)
        return self._each(lambda part: replace(part, scale=part.scale * by))

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Reward":
        return self * (1 / divisor)

    def __neg__(self) -> "Reward":
        return self * -1

    def __sub__(self, other: "Reward") -> "Reward":
        return self + -other

    def __str__(self) -> str:
        return " + ".join(part.describe() for part in self._parts)

    def __repr__(self) -> str:
        return f"Reward({self})"


# Named rewards. A lone reward is named "reward"; None means each living state and "total".
Measures = Mapping[str, Reward] | Reward | None


def check_measures(measures: Mapping[str, Reward] | Reward) -> dict[str, Reward]:
    """`measures` as a dict from names to rewards."""
    if isinstance(measures, Reward):
        return {"reward": measures}
    if not isinstance(measures, Mapping) or not measures:
        raise InputError(
            "measures must map at least one name to a reward, such as "
            "{'healthy': rewards.occupancy('H')}."
        )
    for name, reward in measures.items():
        if not isinstance(name, str) or not isinstance(reward, Reward):
            raise InputError(
                f"The measure {name!r} is a {type(reward).__name__}. Give it a string for a name "
                "and a reward from mcwr.rewards, such as rewards.occupancy('H')."
            )
    return dict(measures)
