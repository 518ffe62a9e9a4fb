"""Array types used throughout the package."""

from typing import Any, TypeVar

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
