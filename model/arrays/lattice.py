"""The spacing of a set of values, if they have one."""

import math
from fractions import Fraction

import numpy as np

from ..support.types import Floats

_FINEST = 2**24  # The largest value may be this many spacings, and no more.


def spacing(values: Floats) -> float | None:
    """The largest number of which all `values` are whole multiples; None if there is none."""
    sizes = np.abs(values[values != 0])
    if not sizes.size:
        return 1.0
    smallest, largest = float(sizes[sizes.argmin()]), float(sizes[sizes.argmax()])
    divisor = 1
    while largest / smallest * divisor <= _FINEST:
        ticks = sizes * (divisor / smallest)
        off = np.abs(ticks - np.rint(ticks)) > 1e-13 * ticks
        first = off.argmax()
        if not off[first]:
            return smallest / divisor
        ratio = float(ticks[first])
        simple = Fraction(ratio).limit_denominator(10_000)
        if simple.denominator == 1 or not math.isclose(simple, ratio, rel_tol=1e-13):
            break
        divisor *= simple.denominator
    return None
