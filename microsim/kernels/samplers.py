"""Kernels that turn random words into draws from one law, for many people at once."""

import math
from typing import Any

import numpy as np

from ...model.support.jit import inline, kernel
from ...model.support.types import Array, Floats
from .philox import U, philox

WORDS = 2.0**32
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


@inline
def _log_uniform(word: Any) -> Any:
    """log((word + 1/2) / 2^32) to 1e-14, by a series: a call to libm would stop vectorisation."""
    bits = np.float64(word + 0.5).view(np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    m = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (m - 1.0) / (m + 1.0)
    t = s * s
    series = 1 / 9 + t * (1 / 11 + t * (1 / 13 + t * (1 / 15)))
    series = 1.0 + t * (1 / 3 + t * (1 / 5 + t * (1 / 7 + t * series)))
    return 2.0 * s * series + np.int32(exponent - 32) * math.log(2.0)


@kernel
def box_muller(radius: Array, angle: Array, x: Floats, y: Floats) -> None:
    """Two standard normal values from each two words. The top two bits of `angle` give signs."""
    for k in range(len(x)):
        r = math.sqrt(-_log_uniform(radius[k]))
        # The angle within a quadrant, less 45 degrees, where Taylor's series are good to 1e-11.
        a = (np.int32(angle[k] & 0x3FFFFFFF) + (0.5 - 2.0**29)) * (math.pi / 2.0**31)
        t = a * a
        sin = 1 / 120 - t * (1 / 5040 - t * (1 / 362880 - t * (1 / 39916800)))
        sin = a * (1.0 - t * (1 / 6 - t * sin))
        cos = 1 / 720 - t * (1 / 40320 - t * (1 / 3628800 - t * (1 / 479001600)))
        cos = 1.0 - t * (1 / 2 - t * (1 / 24 - t * cos))
        x[k] = (cos - sin) * (r if angle[k] & 0x80000000 else -r)
        y[k] = (cos + sin) * (r if angle[k] & 0x40000000 else -r)


@kernel
def finite(words: Array, values: Floats, edges: Floats, x: Floats) -> None:
    """`values[c]`, for the first c whose upper edge is above the word."""
    if len(values) > 8:
        for k in range(len(x)):
            low, high = 0, len(edges) - 1
            while low < high:
                middle = (low + high) >> 1
                low, high = (middle + 1, high) if words[k] >= edges[middle] else (low, middle)
            x[k] = values[low]
        return
    for k in range(len(x)):
        x[k] = values[0]
    for c in range(1, len(values)):
        edge, value = edges[c - 1], values[c]
        for k in range(len(x)):
            x[k] = value if words[k] >= edge else x[k]


@kernel
def poisson(words: Array, mean: float, x: Floats) -> None:
    """By inversion, searching outwards from the mode."""
    mode = math.floor(mean)
    peak = math.exp(mode * math.log(mean) - mean - math.lgamma(mode + 1.0)) if mean > 0 else 1.0
    for k in range(len(x)):
        left = (words[k] + 0.5) / WORDS - peak
        up = down = value = mode
        above = below = peak
        while left > 0.0 and above > 1e-30:
            up += 1
            above *= mean / up
            left, value = left - above, up
            if left > 0.0 and down > 0:
                below *= down / mean
                down -= 1
                left, value = left - below, down
        x[k] = value if left <= 0.0 else mode


@kernel
def gamma(
    seed: np.uint64, who: Array, event: Array, use: np.uint64, mean: float, sd: float, x: Floats
) -> None:
    """By Marsaglia and Tsang's rejection method. Each attempt adds 1 to `use`."""
    shape = (mean / sd) ** 2 if sd > 0 else 1.0
    d = (shape if shape >= 1.0 else shape + 1.0) - 1 / 3
    for k in range(len(x)):
        x[k], attempt = mean, use
        while sd > 0:
            a, b, c, e = philox(seed, who[k], U(event[k]), attempt)
            attempt += U(1)
            z = math.sqrt(-2.0 * _log_uniform(a)) * math.cos((b + 0.5) * (2 * math.pi / WORDS))
            v = (1.0 + z / math.sqrt(9.0 * d)) ** 3
            if v > 0.0 and _log_uniform(c) < z * z / 2 + d * (1.0 - v + math.log(v)):
                boost = 1.0 if shape >= 1.0 else math.exp(_log_uniform(e) / shape)
                x[k] = d * v * boost * mean / shape
                break
