"""A reward as users hold it: a sum of terms, each with its factor, discount rate and horizon."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Literal, get_args

import numpy as np

from ..ages import Timeline
from ..chain import Model
from ..support import checks
from ..support.errors import InputError
from ..support.types import DiscountTiming, Floats, Ints, Partial, Timing
from ..values.tables import DrawTable

TIMINGS: tuple[Timing, ...] = get_args(Timing)
PARTIALS: tuple[Partial, ...] = get_args(Partial)
DISCOUNT_TIMINGS: tuple[DiscountTiming, ...] = get_args(DiscountTiming)
ALWAYS = (-math.inf, math.inf)
Unit = Literal["time", "count", ""]


@dataclass(frozen=True)
class Draw:
    """A random variable that is drawn afresh at each step, unless its table is `Once`.

    On the transition [age, from, to] it follows that `row` of the `table` (none if -1), and
    is paid with that `probability`. It then adds `weight[..., 0, age, from, to]` times its value
    to a measure, or `weight[..., level, age, from, to]` if it is a level of health.
    """

    table: DrawTable
    row: Ints
    probability: Floats
    weight: Floats


@dataclass(frozen=True)
class StepRewards:
    """A term on a timeline: `fixed[age, from, to]` plus draws. Equal keys mean the same draw.

    `initial` is paid once, to those who start at that age in that state, whatever their next one.
    """

    fixed: Floats | None = None
    draws: Mapping[Hashable, Draw] = field(default_factory=dict)
    initial: "StepRewards | None" = None


@dataclass(frozen=True)
class ContinuousRewards:
    """A term on a timeline, in continuous time.

    `sums` are paid at transitions, and `flow[age, state]` for each unit of time. Those who reach
    the beginning of an interval alive are paid `ageing[age, state]`, unless they start there.
    `lasting` holds the values for each unit of time that are drawn once.
    """

    sums: StepRewards = StepRewards()
    flow: Floats | None = None
    ageing: Floats | None = None
    lasting: StepRewards = StepRewards()


def only_in_steps(what: str, instead: str) -> InputError:
    """The error for something that has no meaning in continuous time."""
    return InputError(
        f"{what} has no meaning in continuous time. {instead}, or use a model in steps "
        "(model.discretize(step), --time discrete)."
    )


@dataclass(frozen=True, eq=False)
class Term:
    """One kind of reward, not yet tied to a model."""

    def lay(self, timeline: Timeline) -> StepRewards:
        """What each transition earns."""
        raise NotImplementedError

    def on_arrival(self, timeline: Timeline) -> StepRewards | None:
        """The part of `lay` that is credited to the state arrived in. None for a lump sum."""
        return None

    def in_continuous_time(self, timeline: Timeline) -> ContinuousRewards:
        """What it earns between steps. By default that is what `lay` pays for transitions."""
        sums = self.lay(timeline)
        tables = [] if sums.fixed is None else [sums.fixed]
        tables += [draw.weight for draw in sums.draws.values()]
        if any(np.diagonal(table, axis1=-2, axis2=-1).any() for table in tables):
            raise only_in_steps(
                "A transition from a state to itself", "Count the time there with rewards.occupancy"
            )
        return ContinuousRewards(sums)

    def origins(self) -> Iterable[str | None]:
        """The states in which it can be earned. None stands for all."""
        return [None]

    def changes(self) -> list[float]:
        """The ages at which the term changes, apart from the model's own."""
        return []

    def reach(self) -> float:
        """The last of them."""
        return max(self.changes(), default=-math.inf)

    def describe(self) -> str:
        """A few words on what the term counts."""
        raise NotImplementedError

    def initial(self) -> Literal["none", "fixed", "random"]:
        """What kind of sum it pays at the start."""
        return "none"

    def unit(self) -> Unit:
        """What it is measured in, if that is plain."""
        return ""

    def notes(self, model: Model) -> tuple[str, ...]:
        """What the reader of a result needs to know about it."""
        return ()

    def inner(self) -> "Reward | None":
        """The user's reward that it is made from, which is its field `reward`."""
        return None


@dataclass(frozen=True)
class Part:
    """A term with its window of ages, factor, discounting, horizon and window of durations."""

    term: Term
    window: tuple[float, float] = ALWAYS
    scale: float = 1.0
    rate: float = 0.0
    horizon: float = math.inf
    discount_at: DiscountTiming = "start"
    durations: tuple[float, float] = ALWAYS
    population: str | None = None  # The only population of a mixture that earns it.

    def describe(self) -> str:
        """The term's description, with whatever has been done to it."""
        (low, high), (shortest, longest) = self.window, self.durations
        extras = (
            (f" from age {low:g}", low > -math.inf),
            (f" to age {high:g}", high < math.inf),
            (f" from duration {shortest:g}", shortest > 0),
            (f" to duration {longest:g}", longest < math.inf),
            (f", discounted at {self.rate * 100:.4g}%", self.rate > 0),
            (f" ({self.discount_at})", self.rate > 0 and self.discount_at != "start"),
            (f", over a horizon of {self.horizon:g}", self.horizon < math.inf),
            (f", for {self.population}", self.population is not None),
        )
        factor = "" if self.scale == 1 else f"{self.scale:g} x "
        return factor + self.term.describe() + "".join(text for text, shown in extras if shown)


@dataclass(frozen=True, eq=False, repr=False)
class Reward:
    """What a person earns at each step. Make one with the functions of `mcwr.rewards`.

    Rewards add, subtract and scale by a number. A random reward is the same draw wherever it is
    used, so `r + r` equals `2 * r`, and a sum covaries with its parts.

    Examples:
        >>> from mcwr import rewards
        >>> (rewards.occupancy("H") + 0.6 * rewards.occupancy("U")).horizon(10)
        Reward(time in H, over a horizon of 10 + 0.6 x time in U, over a horizon of 10)
    """

    _parts: tuple[Part, ...]

    # Lets numpy numbers on the left of * defer to __rmul__.
    __array_ufunc__ = None

    def discounted(self, rate: float, at: DiscountTiming = "start") -> "Reward":
        """Weigh what is earned t after the start by (1 + rate)^-t.

        Args:
            rate: The discount rate for each unit of age: 0.03 for 3%.
            at: Where in each step t is taken: at its "start", its middle ("mid") or its "end".
                Under "trapezoid", what is credited to the state left is discounted from the start
                of the step, and the rest from its end.

        Returns:
            The discounted reward.
        """
        rate = checks.number("The discount rate (0.03 for 3%)", rate, 0, 1)
        checks.choice("The discount timing", at, DISCOUNT_TIMINGS)
        if not rate:
            return self
        if others := {earlier for _, earlier in discounts_of(self)} - {at}:
            raise InputError(
                f"This reward is already discounted with at={min(others)!r}, and cannot also be "
                f"with at={at!r}. Give both discounts the same."
            )
        return self._each(
            lambda part: replace(part, rate=part.rate + rate + part.rate * rate, discount_at=at)
        )

    def horizon(self, time: float) -> "Reward":
        """Count only the steps that end within some time of the start.

        Args:
            time: That time, in the unit of the ages.

        Returns:
            The reward up to then.
        """
        time = checks.positive("The horizon", time)
        return self._each(lambda part: replace(part, horizon=min(part.horizon, time)))

    def _each(self, change: Callable[[Part], Part]) -> "Reward":
        return Reward(tuple(map(change, self._parts)))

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


def parts_of(reward: Reward) -> tuple[Part, ...]:
    """The parts that a reward is the sum of."""
    return reward._parts


def terms_of(reward: Reward) -> list[Term]:
    """All of a reward's terms, those inside others included."""
    found = []
    for part in reward._parts:
        inner = part.term.inner()
        found += [part.term, *(terms_of(inner) if inner else ())]
    return found


def map_terms(reward: Reward, change: Callable[[Term], Term]) -> Reward:
    """A copy with each of `terms_of` changed, in that order."""

    def changed(part: Part) -> Part:
        term = change(part.term)
        if inner := term.inner():
            term = replace(term, **{"reward": map_terms(inner, change)})
        return replace(part, term=term)

    return reward._each(changed)


def changes_in(reward: Reward) -> list[float]:
    """The ages at which a reward changes."""
    edges = (age for part in reward._parts for age in (*part.window, *part.term.changes()))
    return [age for age in edges if math.isfinite(age)]


def last_change(reward: Reward) -> float:
    """The last age at which a reward changes."""
    return max(changes_in(reward), default=-math.inf)


def discounts_of(reward: Reward) -> set[tuple[float, DiscountTiming]]:
    """The rates and timings of a reward's discounted parts."""
    return {(part.rate, part.discount_at) for part in reward._parts if part.rate}


def with_discount(
    reward: Reward, rate: float | None = None, at: DiscountTiming | None = None
) -> Reward:
    """With another rate or timing in its discounted parts; if it has none, in all of them."""
    discounted = discounts_of(reward)

    def change(part: Part) -> Part:
        new = part.rate if rate is None or (discounted and not part.rate) else rate
        return replace(part, rate=new, discount_at=(at or part.discount_at) if new else "start")

    return reward._each(change)


def unit_of(reward: Reward) -> Unit:
    """The unit of all of a reward's parts. A factor above 1 is taken for a price."""
    units = {part.term.unit() if abs(part.scale) <= 1 else "" for part in reward._parts}
    return units.pop() if len(units) == 1 else ""


def with_setting(reward: Reward, setting: str, value: str) -> Reward:
    """The same reward with another `timing` or `partial`, in the terms that have one."""
    return map_terms(
        reward, lambda term: replace(term, **{setting: value}) if hasattr(term, setting) else term
    )


def without_timing(reward: Reward) -> Reward:
    """Without the choices that only steps have: the timing, part of a step, and of discounting."""
    plain = with_setting(with_setting(reward, "timing", "mid"), "partial", "fraction")
    return with_discount(plain, at="start")


def settings_of(reward: Reward, setting: str) -> set[str]:
    """The values of `timing` or `partial` among a reward's terms."""
    return {getattr(term, setting) for term in terms_of(reward) if hasattr(term, setting)}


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
