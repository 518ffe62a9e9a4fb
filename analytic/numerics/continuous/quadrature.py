"""Gauss-Legendre rules for integrals over age, within rows of constant intensities."""

import math
from typing import NamedTuple

import numpy as np

from ....model.support.types import Floats, Ints


class Nodes(NamedTuple):
    """Points inside rows, in order."""

    row: Ints
    offset: Floats  # The time since the row began.
    weight: Floats


def nodes_in(rows: Ints, lengths: Floats, pace: Floats, order: int) -> Nodes:
    """A rule for each of `rows`, for moments up to `order` of a process that moves at `pace`.

    What is integrated is a sum of polynomials times exponentials that fade from either end of the
    row, no faster than `pace`. So panels are short at the ends and double towards the middle,
    and their number grows only with the logarithm of the pace.
    """
    points, weights = np.polynomial.legendre.leggauss(8 + order // 2)
    edges = []
    for length, rate in zip(lengths.tolist(), pace.tolist(), strict=True):
        halvings = math.ceil(math.log2(max(length * rate / 2, 1)))
        near = length / 2.0 ** np.arange(halvings, 0, -1)
        edges.append(np.concatenate([[0], near, length - near[-2::-1], [length]]))
    row = np.repeat(rows, [len(each) - 1 for each in edges])
    low = np.concatenate([each[:-1] for each in edges])[:, None]
    half = np.concatenate([np.diff(each) for each in edges])[:, None] / 2
    return Nodes(
        row.repeat(len(points)), (low + half * (1 + points)).ravel(), (half * weights).ravel()
    )
