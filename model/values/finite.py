"""Distributions on a list of values."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..ages import AgeValues, ByAge, Profile, Timeline
from ..probabilities import ROW_TOLERANCE
from ..support import checks
from ..support.errors import InputError
from ..support.types import Floats, Ints
from .distributions import Distribution
from .tables import Finite


class Bernoulli(Distribution):
    """1 with probability `p`, otherwise 0.

    Args:
        p: The probability: a number, or numbers by age.

    Raises:
        InputError: If a parameter is not numbers. Its range is checked when it meets a model.

    Examples:
        >>> from mcwr.distributions import Bernoulli
        >>> Bernoulli(0.25)
        Bernoulli(p=0.25)
    """

    def __init__(self, p: AgeValues) -> None:
        super().__init__(p=p)

    def _by_step(self, timeline: Timeline) -> Finite:
        p = self._parameter(timeline, "p", 0, 1)
        return Finite(np.tile([0.0, 1.0], (len(p), 1)), np.stack([1 - p, p], axis=1))


class Discrete(Distribution):
    """One of a list of values.

    Args:
        values: The values that can occur, or a list of them for each age.
        probabilities: The probability of each, summing to 1, or a list of them for each age.

    Raises:
        InputError: If a parameter is not numbers. Its range is checked when it meets a model.

    Examples:
        >>> import mcwr
        >>> from mcwr.distributions import Discrete
        >>> fee = mcwr.rewards.initial_value(Discrete([0, 100], [0.75, 0.25]))
        >>> round(mcwr.analytic.distribution(mcwr.examples.italy(), fee).mean, 6)
        25.0
    """

    def __init__(self, values: ArrayLike, probabilities: ArrayLike | ByAge) -> None:
        super().__init__(values=values, probabilities=probabilities)

    def _by_step(self, timeline: Timeline) -> Finite:
        values = self._parameter(timeline, "values", ndim=1)
        probabilities = self._parameter(timeline, "probabilities", 0, 1, ndim=1)
        if values.shape != probabilities.shape:
            raise InputError(
                f"Discrete has {values.shape[1]} values and {probabilities.shape[1]} "
                "probabilities. Give one probability for each value."
            )
        total = probabilities.sum(axis=1, keepdims=True)
        timeline.require(
            np.abs(total[:, 0] - 1) <= ROW_TOLERANCE,
            "Discrete's probabilities do not sum to 1.",
            "List every value that can occur, zero included.",
        )
        return Finite(values, probabilities / total)


class Sample(Distribution):
    """A record drawn from a weighted survey.

    Args:
        values: The value of each record.
        weights: Each record's weight, in proportion to which it is drawn. By default all are equal.
        ages: Each record's age group, as the age at which it begins. A step then draws from the
            records of its own group.
        end: The age at which the last group ends, as in `mcwr.ByAge`.

    Raises:
        InputError: If a record is not a number, the lists differ in length, or a group has no
            weight.

    Examples:
        >>> import mcwr
        >>> from mcwr.distributions import Sample
        >>> grip = mcwr.rewards.initial_value(Sample([20, 30, 40], weights=[1, 2, 1]))
        >>> round(mcwr.analytic.distribution(mcwr.examples.italy(), grip).variance, 6)
        50.0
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

    @classmethod
    def _from_keys(
        cls, keys: Mapping[str, Any], numbers: Callable[[str, Any], Profile]
    ) -> "Sample":
        return cls(**cls._checked(keys))  # Its lists are of records, and not by age.

    def _table(self, timeline: Timeline) -> tuple[Finite, Ints]:
        groups = self._given.get("ages")
        share = np.ones((len(timeline.ages), 1))
        if isinstance(groups, ByAge):
            step, group, part = timeline.overlap("The sample", groups)
            share = np.zeros((len(timeline.ages), len(groups.ages)))
            share[step, group] = part
        mixes, row = np.unique(share, axis=0, return_inverse=True)
        parts = [np.flatnonzero(mix) for mix in mixes]
        values = [np.concatenate([self._groups[g][0] for g in part]) for part in parts]
        probabilities = [
            np.concatenate([mix[g] * self._groups[g][1] for g in part])
            for mix, part in zip(mixes, parts, strict=True)
        ]
        return Finite.of_rows(values, probabilities), row.ravel()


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

    Statistics of higher order than given come out as NaN. The simulator draws from a distribution
    on at most three points that has the given moments.

    Args:
        mean: The mean: a number, or numbers by age.
        variance: The variance, likewise.
        skewness: The third standardised moment.
        kurtosis: The fourth standardised moment, which is 3 for a normal value.

    Raises:
        InputError: If a moment is given without those below it. Impossible moments are refused
            when they meet a model.

    Examples:
        >>> from mcwr.distributions import Moments
        >>> Moments(mean=30, variance=49)
        Moments(mean=30, variance=49)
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
        """From the moments about zero, as the papers give them.

        Args:
            moments: E[X], E[X^2] and so on, up to four. Each is a number or numbers by age.

        Returns:
            The value with those moments.
        """
        raw = {f"moment {order}": values for order, values in enumerate(moments, start=1)}
        checks.whole("The number of moments", len(raw), 1, 4)
        made = cls.__new__(cls)
        Distribution.__init__(made, **raw)
        return made

    @classmethod
    def _from_keys(
        cls, keys: Mapping[str, Any], numbers: Callable[[str, Any], Profile]
    ) -> "Moments":
        if list(keys) == ["raw"] and isinstance(keys["raw"], list):
            return cls.from_raw([numbers("raw", moment) for moment in keys["raw"]])
        return cls(**{key: numbers(key, given) for key, given in cls._checked(keys, "raw").items()})

    def _standardised(self, timeline: Timeline) -> list[Floats]:
        """Mean, variance, skewness and kurtosis at each step, as far as they are given."""
        laid = [self._parameter(timeline, name) for name in self._given]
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

    def _by_step(self, timeline: Timeline) -> Finite:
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
        probabilities = np.stack([-1 / (low * width), 1 - 1 / product, 1 / (high * width)], axis=1)
        return Finite(
            mean[:, None] + np.sqrt(variance)[:, None] * points, probabilities, len(given)
        )
