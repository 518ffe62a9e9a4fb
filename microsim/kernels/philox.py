"""Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011): four random words for any counter and key.

The key is the seed. The counter says what the words are for, so no number depends on threads,
chunks or machines:

    word 0   the person, low 32 bits
    word 1   the person, high 16 bits; above them the stream: 0 for the path, then one per draw,
             and from the last backwards those for what a person is born with
    word 2   the event in the person's life (for the path, the pair of events)
    word 3   the use within that event

Words are held in uint64, which LLVM vectorises well. numba turns uint64 mixed with a plain
integer into a float, so every constant is cast.
"""

from typing import Any, NamedTuple

import numpy as np

from ...model.support.jit import inline

U = np.uint64
LOW = U(0xFFFFFFFF)
HALF = U(32)
ZERO = U(0)
ONE = U(1)
STREAM = U(48)
MAX_PEOPLE = 2**40  # In one run. Bits 40 to 46 of the person tell runs under one seed apart.
SIBLING = 2**47  # People whose numbers differ in this bit alone have the same frailty.
POPULATION_STREAM = 2**16 - 1
FRAILTY_STREAM = 2**16 - 2
MAX_DRAW_STREAMS = 2**16 - 8

_M0, _M1 = U(0xD2511F53), U(0xCD9E8D57)
_W0, _W1 = U(0x9E3779B9), U(0xBB67AE85)


class Stream(NamedTuple):
    """The random numbers of the people from `first` on. Its high bits say which stream it is."""

    seed: np.uint64
    first: np.uint64

    def numbered(self, stream: int) -> "Stream":
        """Another stream for the same people, whose own must be that of their paths."""
        return Stream(self.seed, self.first + (U(stream) << STREAM))


@inline
def _round(a: Any, b: Any, c: Any, d: Any, k0: Any, k1: Any) -> tuple[Any, Any, Any, Any, Any, Any]:
    # High halves hold rubbish between rounds; only the low ones are ever multiplied.
    p, q = (a & LOW) * _M0, (c & LOW) * _M1
    return (q >> HALF) ^ b ^ k0, q, (p >> HALF) ^ d ^ k1, p, k0 + _W0, k1 + _W1


@inline
def philox(seed: Any, who: Any, event: Any, use: Any) -> tuple[Any, Any, Any, Any]:
    """The block for a 64-bit `seed` and `who`, and a 32-bit `event` and `use`."""
    a, b, c, d, k0, k1 = _round(who, who >> HALF, event, use, seed, seed >> HALF)
    a, b, c, d, k0, k1 = _round(a, b, c, d, k0, k1)
    a, b, c, d, k0, k1 = _round(a, b, c, d, k0, k1)
    a, b, c, d, k0, k1 = _round(a, b, c, d, k0, k1)
    a, b, c, d, k0, k1 = _round(a, b, c, d, k0, k1)
    a, b, c, d, k0, k1 = _round(a, b, c, d, k0, k1)
    a, b, c, d, k0, k1 = _round(a, b, c, d, k0, k1)
    a, b, c, d, k0, k1 = _round(a, b, c, d, k0, k1)
    a, b, c, d, k0, k1 = _round(a, b, c, d, k0, k1)
    a, b, c, d, k0, k1 = _round(a, b, c, d, k0, k1)
    return a & LOW, b & LOW, c & LOW, d & LOW
