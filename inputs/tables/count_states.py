"""Which states of a table of counts are answers, and which are totals or non-response."""

import re
from itertools import combinations

import numpy as np

from ...model.support.types import Floats
from .cells import fold, is_missing, is_total, is_unknown

_EVERYONE = re.compile(
    r"overall|everyone|everybody|sum|(all|total)(persons|people|respondents|adults|states"
    r"|population|sample)"
)
_JOINED = re.compile(r"\b(or|and|any|all|(sub)?total)\b|\w ?\+ ?\w", re.I)
# Beyond so many states, only neighbours are tried as the parts of a sum.
_MOST = 12


def is_everyone(label: str) -> bool:
    """Whether a state's label says that it is all states together."""
    return is_total(label) or bool(_EVERYONE.fullmatch(fold(label)))


def is_non_response(label: str) -> bool:
    """Whether a state's label, which may follow its code, says that there was no answer."""
    return is_missing(label) or is_unknown(re.sub(r"^\W*\d+", "", label))


def rounding_unit(counts: Floats) -> float:
    """The power of ten to which the counts may have been rounded."""
    units = 10.0 ** np.arange(3, -6, -1)
    return next((u for u in units if np.allclose(counts / u, np.rint(counts / u), 0, 1e-6)), 1e-6)


def sums_among(
    counts: Floats, labels: list[str]
) -> tuple[dict[int, list[int]], dict[int, list[int]]]:
    """The states in `counts[age, state]` that are sums of others at every age, with their parts.

    Small counts add up by chance. So the second result has the exact sums that prove too little.
    """
    counts, unit = np.unique(counts, axis=0), rounding_unit(counts)
    sums: dict[int, list[int]] = {}
    doubtful: dict[int, list[int]] = {}
    plain: list[int] = []
    for state in np.argsort(counts.sum(axis=0), kind="stable").tolist():
        if is_everyone(labels[state]):
            continue
        own = counts[:, state]
        smaller = sorted(at for at in plain if (counts[:, at] <= own + unit).all())
        sizes = range(2, len(smaller) + 1)
        if len(smaller) <= _MOST:
            tried = [list(parts) for size in sizes for parts in combinations(smaller, size)]
        else:
            tried = [
                smaller[k : k + size] for size in sizes for k in range(len(smaller) - size + 1)
            ]
        gaps = [np.abs(counts[:, parts].sum(axis=1) - own) for parts in tried]
        best = min(range(len(tried)), key=lambda k: gaps[k].sum(), default=None)
        if best is not None and gaps[best].max() <= unit * (len(tried[best]) + 1.001) / 2:
            chance = len(tried) * np.prod(np.minimum((2 * gaps[best] + unit) / (own + unit), 1))
            exact = own.any() and gaps[best].max() < unit / 2
            if chance < 0.005 or (exact and _JOINED.search(labels[state])):
                sums[state] = tried[best]
                continue
            if exact and counts[:, tried[best]].any(axis=0).all():
                doubtful[state] = tried[best]
        plain.append(state)
    return sums, doubtful
