"""Types used throughout the package: arrays, and the choices that users make."""

from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Array = NDArray[Any]

_A = TypeVar("_A", bound=Array)


def frozen(array: _A) -> _A:
    """Make `array` read-only and return it."""
    array.flags.writeable = False
    return array


# The choices that public functions take, spelled out so that editors can check them.
Timing = Literal["start", "mid", "end"]
Partial = Literal["fraction", "chance", "poisson"]
DiscountTiming = Literal["start", "mid", "end", "trapezoid"]
LastAge = Literal["close", "open", "truncate", "drop"]
Time = Literal["discrete", "continuous"]
Index = Literal["euclidean", "chebyshev", "manhattan"]
