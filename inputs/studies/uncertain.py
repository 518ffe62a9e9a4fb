"""Named values that are not known exactly: the same for all people, and drawn once a replicate."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...model.support import checks
from ...model.support.errors import InputError, quoted
from .keys import at

_FORMS: dict[str, list[tuple[str, ...]]] = {
    "beta": [("mean", "se"), ("events", "n"), ("alpha", "beta")],
    "gamma": [("mean", "se"), ("shape", "scale"), ("shape", "rate")],
    "lognormal": [("mean", "se"), ("meanlog", "sdlog")],
    "normal": [("mean", "se")],
    "dirichlet": [("counts",)],
}
_Number = Callable[[Any], float]


def is_row(given: object) -> bool:
    """Whether a value is an uncertain row of probabilities."""
    return isinstance(given, Mapping) and str(given.get("uncertain")).lower() == "dirichlet"


@dataclass
class Draws:
    """The uncertain values in one replicate, or at their means if there is no `rng`.

    Each place in the file that defines one has its own quantile, which holds for all scenarios and
    populations.

    Attributes:
        asked: How many times a value has been asked for.
    """

    rng: np.random.Generator | None = None
    asked: int = 0
    _quantiles: dict[tuple[int, str], float] = field(default_factory=dict)

    def value(self, given: Mapping[str, Any], number: _Number) -> float:
        """The value that a table with the key `uncertain` defines."""
        kind = _kind(given)
        if kind == "dirichlet":
            raise InputError(
                "This is a row of probabilities. Give it a name of its own under [values], and "
                'take each of them as in "NAME.H", by its key in counts.'
            )
        keys = _numbers({k: v for k, v in given.items() if k != "uncertain"}, number)
        try:
            mean, inverse = _LAWS[kind](keys)
            quantile = self._quantile(given)
            found = mean if quantile is None else inverse(quantile)
        except OverflowError:
            found = math.inf
        return checks.number("The uncertain value", float(found))

    def row(self, given: Mapping[str, Any], number: _Number) -> dict[str, float]:
        """The probabilities of a Dirichlet distribution, by the keys of its counts."""
        _kind(given)
        with at("counts"):
            counts = _numbers(
                checks.mapping("counts", given["counts"], "{ H = 90, U = 10 }"), number
            )
            for name, count in counts.items():
                checks.number(f"The count of {name}", count, 0)
            if len(counts) < 2 or sum(counts.values()) < 1:
                raise InputError("Give the numbers of people with each of two or more outcomes.")
        weights = {}
        for name, count in counts.items():
            quantile = self._quantile(given, name)
            drawn = quantile is not None and count > 0
            weights[name] = float(_special().gammaincinv(count, quantile)) if drawn else count
        return {name: weight / sum(weights.values()) for name, weight in weights.items()}

    def _quantile(self, given: Mapping[str, Any], part: str = "") -> float | None:
        self.asked += 1
        if self.rng is None:
            return None
        if (key := (id(given), part)) not in self._quantiles:
            self._quantiles[key] = max(self.rng.random(), 2**-54)
        return self._quantiles[key]


def _kind(given: Mapping[str, Any]) -> str:
    kind = checks.choice("uncertain", str(given["uncertain"]).lower(), list(_FORMS))
    keys = given.keys() - {"uncertain"}
    if not any(keys == set(form) for form in _FORMS[kind]):
        forms = "; or ".join(" and ".join(form) for form in _FORMS[kind])
        spread = (
            " An uncertain value is the same for everybody, and se is its standard error. For a "
            "value that varies among people, write distribution in place of uncertain."
        )
        raise InputError(
            f"An uncertain {kind} value takes {forms}. This has {quoted(sorted(keys)) or 'none'}."
            + spread * bool(keys & {"sd", "distribution"})
        )
    return kind


def _numbers(given: Mapping[str, Any], number: _Number) -> dict[str, float]:
    found = {}
    for key, item in given.items():
        with at(key):
            found[key] = number(item)
    return found


def _special() -> Any:
    from scipy import special  # It is slow to load, and the means do without it.

    return special


# The mean, and the value at each quantile.
_Law = tuple[float, Callable[[float], float]]


def _mean_and_variation(keys: Mapping[str, float]) -> tuple[float, float]:
    """A positive mean, and the square of the ratio of the standard error to it."""
    mean = checks.positive("mean", keys["mean"])
    return mean, (checks.positive("se", keys["se"]) / mean) ** 2


def _beta(keys: Mapping[str, float]) -> _Law:
    if "mean" in keys:
        mean, variation = _mean_and_variation(keys)
        size = (1 - checks.proportion("mean", mean)) / (mean * variation) - 1
        if size <= 0:
            raise InputError(
                f"A probability with the mean {mean:g} has a standard error below "
                f"{math.sqrt(mean * (1 - mean)):.4g}, not {keys['se']:g}. Correct se."
            )
        a, b = mean * size, (1 - mean) * size
    elif "events" in keys:
        a, b = keys["events"], keys["n"] - keys["events"]
        if min(a, b) <= 0:
            raise InputError(
                "events must be above 0 and below n. With none, or all, give alpha and beta with "
                "a prior added, such as 0.5 to each."
            )
    else:
        a, b = (checks.positive(name, keys[name]) for name in ("alpha", "beta"))
    return a / (a + b), lambda u: _special().betaincinv(a, b, u)


def _gamma(keys: Mapping[str, float]) -> _Law:
    if "mean" in keys:
        mean, variation = _mean_and_variation(keys)
        shape = 1 / variation
    else:
        own = {name: checks.positive(name, value) for name, value in keys.items()}
        shape = own["shape"]
        mean = shape * own["scale"] if "scale" in own else shape / own["rate"]
    return mean, lambda u: _special().gammaincinv(shape, u) * mean / shape


def _lognormal(keys: Mapping[str, float]) -> _Law:
    if "mean" in keys:
        mean, variation = _mean_and_variation(keys)
        spread = math.sqrt(math.log1p(variation))
    else:
        spread = checks.positive("sdlog", keys["sdlog"])
        mean = math.exp(keys["meanlog"] + spread**2 / 2)
    return mean, lambda u: mean * math.exp(spread * _special().ndtri(u) - spread**2 / 2)


def _normal(keys: Mapping[str, float]) -> _Law:
    se = checks.positive("se", keys["se"])
    return keys["mean"], lambda u: keys["mean"] + se * _special().ndtri(u)


_LAWS = {"beta": _beta, "gamma": _gamma, "lognormal": _lognormal, "normal": _normal}
