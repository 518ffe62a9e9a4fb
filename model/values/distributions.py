"""Distributions of values, for `rewards.value` and `rewards.transition_value`.

Every parameter may vary by age: give one number for each of the model's ages, or label the
numbers with ages (a dict, a Series or `mcwr.ByAge`).
"""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ..ages import AgeValues, ByAge, Profile, Timeline, profile, reach
from ..probabilities import ROW_TOLERANCE
from ..support import checks
from ..support.errors import InputError
from ..support.types import Floats, Ints
from .tables import Finite, Parametric, ValueTable, pad_rows


class Distribution:
    """The base of all distributions of values."""

    def __init__(self, **parameters: AgeValues) -> None:
        kind = type(self).__name__
        self._given: dict[str, Profile] = {
            name: profile(f"{kind}'s {name}", values) for name, values in parameters.items()
        }

    def _reach(self) -> float:
        return reach(self._given.values())

    def _lay(
        self,
        timeline: Timeline,
        name: str,
        low: float = -math.inf,
        high: float = math.inf,
        ndim: int = 0,
    ) -> Floats:
        return timeline.lay(f"{type(self).__name__}'s {name}", self._given[name], low, high, ndim)

    def _by_step(self, timeline: Timeline) -> ValueTable:
        raise NotImplementedError

    def _table(self, timeline: Timeline) -> tuple[ValueTable, Ints]:
        """A table of laws, and the row of it that holds at each step."""
        return self._by_step(timeline), np.arange(len(timeline.ages))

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


class Bernoulli(Distribution):
    """1 with probability `p`, otherwise 0."""

    def __init__(self, p: AgeValues) -> None:
        super().__init__(p=p)

    def _by_step(self, timeline: Timeline) -> ValueTable:
        p = self._lay(timeline, "p", 0, 1)
        return Finite(np.tile([0.0, 1.0], (len(p), 1)), np.stack([1 - p, p], axis=1))


class Discrete(Distribution):
    """One of `values`, with `probabilities`: a list, or one list for each age."""

    def __init__(self, values: ArrayLike, probabilities: ArrayLike | ByAge) -> None:
        super().__init__(values=values, probabilities=probabilities)

    def _by_step(self, timeline: Timeline) -> ValueTable:
        values = self._lay(timeline, "values", ndim=1)
        chances = self._lay(timeline, "probabilities", 0, 1, ndim=1)
        if values.shape != chances.shape:
            raise InputError(
                f"Discrete has {values.shape[1]} values and {chances.shape[1]} probabilities. "
                "Give one probability for each value."
            )
        total = chances.sum(axis=1, keepdims=True)
        timeline.require(
            np.abs(total[:, 0] - 1) <= ROW_TOLERANCE,
            "Discrete's probabilities do not sum to 1.",
            "List every value that can occur, zero included.",
        )
        return Finite(values, chances / total)


class Poisson(Distribution):
    """A Poisson count."""

    def __init__(self, mean: AgeValues) -> None:
        super().__init__(mean=mean)

    def _by_step(self, timeline: Timeline) -> ValueTable:
        mean = self._lay(timeline, "mean", 0)
        return Parametric("poisson", mean, np.sqrt(mean))


class Normal(Distribution):
    """A normal value."""

    def __init__(self, mean: AgeValues, sd: AgeValues) -> None:
        super().__init__(mean=mean, sd=sd)

    def _by_step(self, timeline: Timeline) -> ValueTable:
        return Parametric("normal", self._lay(timeline, "mean"), self._lay(timeline, "sd", 0))


class Gamma(Distribution):
    """A gamma value, of shape (mean / sd)^2. For a negative one, multiply the reward by -1."""

    def __init__(self, mean: AgeValues, sd: AgeValues) -> None:
        super().__init__(mean=mean, sd=sd)

    def _by_step(self, timeline: Timeline) -> ValueTable:
        mean, sd = self._lay(timeline, "mean", 0), self._lay(timeline, "sd", 0)
        timeline.require(
            (mean > 0) | (sd == 0), "Gamma has mean 0 and yet varies.", "Set sd to 0 there."
        )
        return Parametric("gamma", mean, sd)


class Sample(Distribution):
    """One of the `values` in a survey, picked in proportion to `weights`.

    With `ages`, one for each value, a step draws from the records of its own age group. A group
    begins at each distinct age, and the last one ends at `end`, as in `mcwr.ByAge`.
    """

    def __init__(
        self,
        values: ArrayLike,
        weights: ArrayLike | None = None,
        ages: ArrayLike | None = None,
        end: float | None = None,
    ) -> None:
        self._given = {}
        points = checks.numbers("Sample's values", values)
        if points.ndim != 1 or not points.size:
            raise InputError("Sample's values must be a flat list with at least one value.")
        mass = _column("weights", np.ones_like(points) if weights is None else weights, points, 0)
        age = _column("ages", np.zeros_like(points) if ages is None else ages, points)
        _column("values", points, points)
        starts, group = np.unique(age, return_inverse=True)
        order = np.argsort(group, kind="stable")
        self._groups: list[tuple[Floats, Floats]] = []
        for start, rows in zip(starts, np.split(order, np.bincount(group).cumsum()), strict=False):
            if mass[rows].sum() <= 0:
                at = "" if ages is None else f" at age {start:g}"
                raise InputError(f"Sample's weights are all 0{at}. Give some record a weight.")
            distinct, which = np.unique(points[rows], return_inverse=True)
            self._groups.append((distinct, np.bincount(which, mass[rows]) / mass[rows].sum()))
        if ages is not None:
            self._given["ages"] = ByAge(starts, starts, end)

    def _table(self, timeline: Timeline) -> tuple[ValueTable, Ints]:
        groups = self._given.get("ages")
        share = np.ones((len(timeline.ages), 1))
        if isinstance(groups, ByAge):
            step, group, part = timeline.overlap("The sample", groups)
            share = np.zeros((len(timeline.ages), len(groups.ages)))
            share[step, group] = part
        mixes, row = np.unique(share, axis=0, return_inverse=True)
        parts = [np.flatnonzero(mix) for mix in mixes]
        values = [np.concatenate([self._groups[g][0] for g in part]) for part in parts]
        chances = [
            np.concatenate([mix[g] * self._groups[g][1] for g in part])
            for mix, part in zip(mixes, parts, strict=True)
        ]
        return pad_rows(values, chances), row.ravel()


def _column(name: str, given: ArrayLike, points: Floats, low: float = -math.inf) -> Floats:
    column = checks.numbers(f"Sample's {name}", given)
    if column.shape != points.shape:
        raise InputError(f"Sample has {len(points)} values. Give as many {name}.")
    bad = np.flatnonzero(~(np.isfinite(column) & (column >= low)))
    if len(bad):
        raise InputError(
            f"Record {bad[0] + 1} of the sample has {column[bad[0]]:g} among its {name}. "
            "Correct the record or leave it out."
        )
    return column


class Moments(Distribution):
    """A value of which only the first one to four moments are known.

    `kurtosis` is the plain fourth standardised moment: 3 for a normal value. Statistics of
    higher order than given come out as NaN. The simulator draws from a law on at most three
    points that has the given moments.
    """

    def __init__(
        self,
        mean: AgeValues,
        variance: AgeValues | None = None,
        skewness: AgeValues | None = None,
        kurtosis: AgeValues | None = None,
    ) -> None:
        given = {"mean": mean, "variance": variance, "skewness": skewness, "kurtosis": kurtosis}
        present = {name: values for name, values in given.items() if values is not None}
        if list(present) != list(given)[: len(present)]:
            missing = next(name for name in given if name not in present)
            raise InputError(f"Moments needs the {missing} before any higher moment.")
        super().__init__(**present)

    @classmethod
    def from_raw(cls, moments: Iterable[AgeValues]) -> "Moments":
        """From the moments about zero, E[X], E[X^2] and so on, as the papers give them."""
        raw = {f"moment {order}": values for order, values in enumerate(moments, start=1)}
        checks.whole("The number of moments", len(raw), 1, 4)
        made = cls.__new__(cls)
        Distribution.__init__(made, **raw)
        return made

    def _standardised(self, timeline: Timeline) -> list[Floats]:
        """Mean, variance, skewness and kurtosis at each step, as far as they are given."""
        laid = [self._lay(timeline, name) for name in self._given]
        if "mean" in self._given or len(laid) == 1:
            return laid
        raw = [np.ones_like(laid[0]), *laid]
        central = []
        for k in range(2, len(raw)):
            terms = [math.comb(k, j) * raw[j] * (-raw[1]) ** (k - j) for j in range(k + 1)]
            total = np.sum(terms, axis=0)
            central.append(np.where(np.abs(total) > 1e-14 * np.abs(terms).sum(axis=0), total, 0))
        varies = central[0] > 0
        timeline.require(
            varies | (np.array(central) == 0).all(axis=0),
            "No distribution has these moments.",
            "Give moments about zero. The second is at least the square of the first.",
        )
        sd = np.sqrt(np.where(varies, central[0], 1))
        return [laid[0], central[0], *(c / sd**k for k, c in enumerate(central[1:], start=3))]

    def _by_step(self, timeline: Timeline) -> ValueTable:
        given = self._standardised(timeline)
        mean, variance, skew = (*given, np.zeros_like(given[0]), np.zeros_like(given[0]))[:3]
        timeline.require(
            variance >= 0, "No distribution has a negative variance.", "Correct the variance."
        )
        least = 1 + skew**2
        kurtosis = np.where(variance > 0, given[3], least) if len(given) == 4 else least
        timeline.require(
            kurtosis >= least * (1 - 1e-9),
            "No distribution has these moments.",
            "Kurtosis (3 for a normal value) is at least 1 plus the square of the skewness.",
        )
        # Standardised points low < 0 < high with low + high = skew and low * high = -product
        # have all four moments; the point 0 takes the mass that is left.
        product = np.maximum(kurtosis - skew**2, 1)
        width = np.sqrt(skew**2 + 4 * product)
        low, high = (skew - width) / 2, (skew + width) / 2
        points = np.stack([low, np.zeros_like(low), high], axis=1)
        chances = np.stack([-1 / (low * width), 1 - 1 / product, 1 / (high * width)], axis=1)
        return Finite(mean[:, None] + np.sqrt(variance)[:, None] * points, chances, len(given))


Value = AgeValues | Distribution


def as_distribution(value: Value) -> Distribution:
    """`value` itself, or numbers as a `Fixed` value."""
    return value if isinstance(value, Distribution) else Fixed(value)
