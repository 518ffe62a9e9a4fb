"""How much rounding on export can have changed a column, and undoing it where that is possible."""

import math

import numpy as np

from ...model.support.types import Floats
from ..inference.bins import levels_of, nearest
from ..inference.expected import Reference


def rounding_of(column: Floats, sd: float) -> float:
    """Half a unit in the last digit that the largest values keep, as far as that is credible.

    Whole numbers and halves are what other timings produce, so a coarse unit counts as rounding
    only if it is small beside the spread.
    """
    values = np.unique(np.abs(column[column != 0]))
    if not values.size:
        return 0.0
    unit, single = _last_digit(values, sd), 2.0**-23 * float(values[-1])
    # Stata and SAS may hold values in single precision, and may then print 7 or 8 digits of them.
    held_single = values[-1] < 1e30 and bool((values.astype(np.float32) == values).all())
    if (held_single and not unit) or 0 < unit < 8 * single:
        return unit + single * (not sd or single < sd / 100)
    return unit


def _last_digit(values: Floats, sd: float) -> float:
    values = values[values > 1e-200]
    exponents = np.floor(np.log10(values) + 1e-12)
    mantissas = values / 10.0**exponents
    for digits in range(12 if len(values) else 0):
        if _has_decimals(mantissas, digits):
            half = 0.5 * 10.0 ** (exponents[-1] - digits)
            # The largest values may happen to end in 0, which overstates the unit tenfold.
            decimals = (d for d in range(-6, 13) if _has_decimals(values, d))
            finest = 0.5 * 10.0 ** -next(decimals, 13)
            credible = (h for h in (half, finest) if h < 0.006 or h <= sd / 100)
            return float(next(credible, 0.0))
    return 0.0


def _has_decimals(values: Floats, decimals: int) -> bool:
    scaled = values * 10.0**decimals
    return bool((np.abs(scaled - np.rint(scaled)) <= 2e-15 * scaled).all())


def is_on_lattice(column: Floats, rounding: float) -> bool:
    """Whether many values are tied, and further apart than rounding would leave them."""
    values = np.unique(column)
    return 2 < len(values) < len(column) / 2 and bool(np.diff(values).min() > 3 * rounding)


def restore(values: Floats, rounding: Floats, reference: Reference) -> tuple[Floats, Floats]:
    """Move rounded values back to the exact points that they must have come from.

    `rounding[measure]` bounds the error in each value. Returns the values, and for each measure
    the rounding that could not be undone.
    """
    values, left = values.copy(), rounding.copy()
    for measures, points in reference.distributions.items() if rounding.any() else ():
        for m, exact in zip(measures, points.values, strict=True):
            levels = levels_of(exact)
            closest = levels[nearest(levels, values[m])]
            gap = np.abs(closest - values[m])
            reach = left[m] * (1 + 1e-6)
            units = levels / (2 * left[m] or math.inf)
            lost_nothing = np.abs(units - np.rint(units)).max() < 1e-6
            if lost_nothing or 2 * reach < np.diff(levels).min(initial=math.inf):
                values[m], left[m] = np.where(gap <= reach, closest, values[m]), 0
    return values, left
