"""Rows that are alike, so that each kind is worked out once."""

from typing import Any

import numpy as np
import pandas as pd

from ...model.support.types import Ints


def groups(*keys: Any) -> tuple[Ints, Ints]:
    """A number for each distinct combination of `keys`, and the first row that has each."""
    joined, size = np.zeros(len(keys[0]), np.int64), 1
    for key in keys:
        if key.dtype.kind == "i" and len(key):
            codes = key - key.min()
            count = int(codes.max()) + 1
        else:
            codes, levels = pd.factorize(key)
            codes, count = codes + 1, len(levels) + 1  # A missing value is -1.
        if size * count > 2**62:
            joined, distinct = pd.factorize(joined)
            size = len(distinct)
        joined, size = joined * count + codes, size * count
    joined, distinct = pd.factorize(joined)
    first = np.empty(len(distinct), np.int64)
    first[joined[::-1]] = np.arange(len(joined))[::-1]
    return joined, first


def spread(counts: Ints) -> tuple[Ints, Ints]:
    """For `counts` items in each group, the group of each item and its place in that."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (counts.cumsum() - counts)[group]
