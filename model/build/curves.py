"""Intensities that are curves of age, and the constant pieces that stand in for them.

Each stretch of age becomes two pieces of equal length, whose rates keep the curve's integral and
its first moment over the stretch. That is the commutator-free Magnus method of order 4: halving
the stretches divides the error of an expectancy by 16.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..ages import with_edges
from ..continuous import OF_CURVES, Pieces
from ..probabilities import expm, generator
from ..support import checks
from ..support.errors import InputError
from ..support.types import Floats

# From ages to the intensities `[age, from, to]` there.
Curves = Callable[[Floats], Floats]

_MOST_STRETCHES = 20_000
_LEFT_ALIVE = 1e-16  # An open last age is followed until this share of those in it is alive.
_LONGEST_TAIL = 150
_RESOLVED = 1e-8  # No stretch is shorter.


@dataclass(frozen=True)
class Gompertz:
    """An intensity that rises exponentially with age: constant + level x exp(slope (age - origin)).

    Give it as a rate to `mcwr.from_rates`. With a `constant` it is Makeham's curve.

    Args:
        level: The exponential part at the age `origin`.
        slope: The rise of its logarithm for each unit of age, which may be negative.
        origin: The age at which it equals `level`.
        constant: An intensity that is added at every age.

    Raises:
        InputError: If a parameter is no finite number, or `level` or `constant` is negative.

    Examples:
        >>> import mcwr
        >>> round(float(mcwr.Gompertz(0.003, 0.1, origin=50)(80)), 4)
        0.0603
    """

    level: float
    slope: float
    origin: float = 0.0
    constant: float = 0.0

    def __post_init__(self) -> None:
        for name, low in ("level", 0), ("slope", -math.inf), ("origin", -math.inf), ("constant", 0):
            checks.number(f"Gompertz's {name}", getattr(self, name), low)

    def __call__(self, age: ArrayLike) -> Floats:
        """The intensity at one age, or at each of several."""
        since = np.asarray(age, dtype=np.float64) - self.origin
        return np.asarray(self.constant + self.level * np.exp(self.slope * since))


@dataclass(frozen=True)
class AtOnce:
    """Curves of our own, which take many ages in one call."""

    curves: Curves

    def __call__(self, age: ArrayLike) -> Floats:
        return self.curves(np.asarray(age, dtype=np.float64))


def evaluated(name: str, curve: Callable[[float], ArrayLike], ages: Floats) -> Floats:
    """A user's function at each of `ages`, which it is given one at a time."""
    found = []
    with np.errstate(all="ignore"):
        if isinstance(curve, Gompertz | AtOnce):
            return curve(ages)
        for age in ages.tolist():
            try:
                found.append(curve(age))
            except (ArithmeticError, LookupError, TypeError, ValueError) as error:
                raise InputError(
                    f"{name} cannot be worked out at age {age:.6g}: {error}\nGive a function of "
                    "any age in the model's intervals. Under last_age='open' it is followed "
                    "beyond them, until nobody is left."
                ) from error
    return checks.numbers(name, found)


def two_pieces_each(curves: Curves, edges: Floats) -> Pieces:
    """The pieces for the stretches between `edges`."""
    nodes, weights = np.polynomial.legendre.leggauss(6)
    half = np.diff(edges) / 2
    ages = (edges[:-1] + half)[:, None] + half[:, None] * nodes
    values = curves(ages.ravel())
    values = values.reshape(*ages.shape, *values.shape[1:])
    first, change = values[:, 0], values - values[:, :1]  # A constant rate stays what it was.
    mean = first + np.tensordot(change, weights / 2, (1, 0))
    tilt = np.tensordot(change, weights * nodes, (1, 0)).clip(-mean, mean)
    rates = np.stack([mean - tilt, mean + tilt], axis=1).reshape(-1, *mean.shape[1:])
    return Pieces(np.stack([edges[:-1], edges[:-1] + half], axis=1).ravel(), rates)


def with_jumps(curves: Curves, edges: Floats) -> Floats:
    """`edges` with the ages at which a curve jumps, which the points of a rule could miss.

    A stretch is halved for as long as its five evenly spaced values do not lie near a cubic.
    """
    cuts = with_edges(edges, np.linspace(edges[0], edges[-1], 200), edges[-1], _RESOLVED)
    low, width = cuts[:-1] + _RESOLVED / 100, np.diff(cuts) - _RESOLVED / 50
    jumps: list[float] = []
    while 0 < len(low) <= _MOST_STRETCHES:
        ages = low[:, None] + width[:, None] * np.linspace(0, 1, 5)
        values = curves(ages.ravel()).reshape(len(low), 5, -1)
        rough = (np.abs(np.diff(values, 4, axis=1)[:, 0]) > 1e-5 * values.max(axis=1)).any(axis=1)
        narrow = width < _RESOLVED / 20
        jumps += ages[rough & narrow, 2].round(8).tolist()
        low, width = low[rough & ~narrow], width[rough & ~narrow] / 2
        low, width = np.concatenate([low, low + width]), np.tile(width, 2)
    return with_edges(edges, jumps, edges[-1], 10 * _RESOLVED)


def until_all_die(curves: Curves, edges: Floats, last_age: float) -> Floats:
    """`edges` with more after them, until hardly any of those alive at `last_age` are left."""
    alive = two_pieces_each(curves, edges).between(np.array([last_age, edges[-1]]))[0]
    living, width = len(alive), edges[-1] - edges[-2]
    for _ in range(_LONGEST_TAIL):
        if alive[:, :living].sum(axis=1).max() < _LEFT_ALIVE:
            return edges
        edges, width = np.append(edges, edges[-1] + width), 1.2 * width
        alive = alive[:, :living] @ two_pieces_each(curves, edges[-2:]).between(edges[-2:])[0]
    raise InputError(
        f"With last_age='open', some people never die: under these curves up to "
        f"{alive[:, :living].sum(axis=1).max():.2g} of them are alive at age {edges[-1]:.3g}.\n"
        "Give them a way to die, or choose last_age='close' or 'truncate'."
    )


def _across(pieces: Pieces, edges: Floats, group: int) -> Floats:
    """For each `group` of pieces, [[survival, time in each state], [0, I]] among the living."""
    living = pieces.rates.shape[1]
    blocks = np.zeros((len(pieces.ages), 2 * living, 2 * living))
    blocks[:, :living, :living] = generator(pieces.rates)[:, :living, :living]
    blocks[:, :living, living:] = np.eye(living)
    maps = expm(blocks * np.diff(pieces.ages, append=edges[-1])[:, None, None])
    while group > 1:
        maps, group = maps[::2] @ maps[1::2], group // 2
    return np.asarray(maps)


def _expectancies(maps: Floats) -> Floats:
    """The time `[edge, from, state]` still to be spent in each state."""
    living = maps.shape[1] // 2
    left = np.zeros((len(maps) + 1, living, living))
    for k in range(len(maps) - 1, -1, -1):
        left[k] = maps[k, :living, living:] + maps[k, :living, :living] @ left[k + 1]
    return left


def approximated(
    curves: Curves, edges: Floats, ages: Floats, accuracy: float
) -> tuple[Pieces, str]:
    """Pieces from `edges[0]` to `edges[-1]`, and a note on their error.

    Stretches are halved until no expectancy at any of `ages` is off by more than `accuracy` times
    the life expectancy there. The error is taken as twice the change that halving them all makes.
    """
    edges = with_jumps(curves, edges)
    while len(edges) <= _MOST_STRETCHES:
        pieces = two_pieces_each(curves, edges)
        finer = two_pieces_each(curves, np.append(pieces.ages, edges[-1]))
        rough, close = _across(pieces, edges, 2), _across(finer, edges, 4)
        left, starts = _expectancies(close), edges.searchsorted(ages)
        life = left.sum(axis=2)
        error = 2 * (np.abs(_expectancies(rough) - left).sum(axis=2)[starts] / life[starts]).max()
        if error <= accuracy:
            return pieces, _note(pieces, finer, edges[-1], error)
        living = left.shape[1]
        change = (rough - close)[:, :living]
        local = np.abs(change[:, :, living:] + change[:, :, :living] @ left[1:]).sum(axis=2)
        # How much a stretch matters: the most, over starting ages, of reaching it over the life.
        matters = np.zeros(life.shape)
        matters[starts] = 1 / life[starts]
        for k in range(len(close)):
            carried = (matters[k, :, None] * close[k, :living, :living]).max(axis=0)
            matters[k + 1] = np.maximum(matters[k + 1], carried)
        blame = (local * matters[:-1]).max(axis=1)
        edges = np.union1d(edges, pieces.ages[1::2][blame >= blame.max() / 8])
        if np.diff(edges).min() < _RESOLVED:
            break
    raise InputError(
        f"These curves cannot be followed to an accuracy of {accuracy:g}. Give smoother ones, or "
        "allow a larger error (accuracy=, --accuracy)."
    )


def _note(pieces: Pieces, finer: Pieces, end: float, error: float) -> str:
    edges = np.append(pieces.ages, end)
    living, worst = pieces.rates.shape[1], 0.0
    where = np.tile(np.eye(living), (2, 1, 1))
    for both in np.stack([pieces.between(edges), finer.between(edges)], axis=1):
        where = where @ both[:, :, :living]
        worst = max(worst, float(np.abs(where[0] - where[1]).max()))
    return (
        f"{OF_CURVES} up to age {end:.4g}, as {len(pieces.ages):,} constant pieces. "
        f"No expectancy is off by more than {error:.1e} of the life expectancy. Between the "
        f"model's ages, the share of a cohort in a state can be off by about {worst:.1e}."
    )
