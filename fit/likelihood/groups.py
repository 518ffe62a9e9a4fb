"""Rows that are alike, so that each kind is worked out once."""

from typing import Any

import numpy as np
import pandas as pd

from ...model.support.jit import kernel
from ...model.support.types import Ints


def groups(*keys: Any) -> tuple[Ints, Ints]:
    """A number for each distinct combination of `keys`, and the first row that has each."""
    words = np.empty((len(keys), len(keys[0])), np.int64)
    for row, key in zip(words, keys, strict=True):
        if isinstance(key, pd.Categorical):
            row[:] = key.codes
        elif key.dtype.kind == "f":  # Adding 0 makes one of 0 and -0.
            np.add(key, 0.0, out=row.view(np.float64))
        else:
            row[:] = key
    return _numbered(words)


@kernel
def _numbered(words: Ints) -> tuple[Ints, Ints]:
    """By a hash table of the first rows, which grows as it fills."""
    width, length = words.shape
    hashes = np.zeros(length, np.uint64)
    for k in range(width):
        for row in range(length):
            mixed = (hashes[row] ^ np.uint64(words[k, row])) * np.uint64(0x9E3779B97F4A7C15)
            hashes[row] = mixed ^ (mixed >> np.uint64(32))
    number, first = np.empty(length, np.int64), np.empty(length, np.int64)
    bits, count, start = 10, 0, 0
    while start < length:
        bits += 2
        table, shift = np.full(1 << bits, -1, np.int32), np.uint64(64 - bits)
        for known in range(count):
            slot = np.int64(hashes[first[known]] >> shift)
            while table[slot] >= 0:
                slot = (slot + 1) & (len(table) - 1)
            table[slot] = known
        while start < length and 3 * count < len(table):
            slot = np.int64(hashes[start] >> shift)
            while table[slot] >= 0:
                other, differ = first[table[slot]], 0
                for k in range(width):
                    differ |= words[k, other] ^ words[k, start]
                if not differ:
                    break
                slot = (slot + 1) & (len(table) - 1)
            if table[slot] < 0:
                table[slot], first[count], count = count, start, count + 1
            number[start], start = table[slot], start + 1
    return number, first[:count].copy()


def spread(counts: Ints) -> tuple[Ints, Ints]:
    """For `counts` items in each group, the group of each item and its place in that."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (counts.cumsum() - counts)[group]
