"""The maximum of a likelihood, by Newton's method with BFGS updates between its Hessians."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...model.support.types import Bools, Floats
from .blocks import Likelihood

MOST_STEPS = 300
_FIRST_STEPS = 12
# Twice the log-likelihood that a Newton step would still gain at convergence.
_TOLERANCE = 1e-8
# A direction is flat if the standard error along it is this large, in logits or log rates.
_FLAT = 200
_DIFFERENCE = 2e-5
_LEAP = 3  # The most that one step should move a logit or log rate.


@dataclass(frozen=True)
class Curvature:
    """Minus a Hessian, along its principal directions."""

    values: Floats
    directions: Floats
    sizes: Floats  # How far a unit along each direction can move a logit or log rate.

    @classmethod
    def of(cls, matrix: Floats, likelihood: Likelihood) -> "Curvature":
        """From the symmetric part of `matrix`."""
        values, directions = np.linalg.eigh((matrix + matrix.T) / 2)
        return cls(values, directions, likelihood.parameters.sizes(directions))

    @cached_property
    def positive(self) -> Floats:
        """The values as a search may use them, where the likelihood is flat or not concave."""
        sizes = np.abs(self.values)
        return np.asarray(np.maximum(sizes, 1e-10 + 1e-12 * sizes.max()))

    @property
    def made_positive(self) -> Floats:
        """The matrix that has those values."""
        return self.directions * self.positive @ self.directions.T

    @property
    def is_flat(self) -> Bools:
        """The directions of which the data say next to nothing."""
        return np.asarray(self.values < np.minimum((self.sizes / _FLAT) ** 2, 1e-3))

    @property
    def small_steps(self) -> Floats:
        """A length along each direction over which to take a difference."""
        return np.asarray(_DIFFERENCE * np.minimum(self.positive**-0.5, 1 / self.sizes))


@dataclass(frozen=True)
class Maximum:
    """Where a search ended."""

    point: Floats
    value: float
    gradient: Floats
    curvature: Curvature
    has_settled: bool


def approached(likelihood: Likelihood, start: Floats) -> tuple[Floats, Curvature] | None:
    """A point near the maximum with a guess of the curvature, or None if `start` is impossible.

    The steps take the information that unbroken observation would give, which costs little. They
    gain much at first, and are given up once they slow down.
    """
    point, value, found, gained = start, -np.inf, None, np.inf
    for _ in range(_FIRST_STEPS):
        before, (value, gradient, information) = value, likelihood.informed(point, "Fitting")
        if not value > before or not np.isfinite(information).all():
            break
        found = point, Curvature.of(information, likelihood)
        step = _restrained(found[1], gradient, point - start)
        slowest, gained = gained / (1 if gained > 100 else 5), float(gradient @ step)
        if not _TOLERANCE < gained < slowest:
            break
        point = point + step
    return found


def maximum(likelihood: Likelihood, start: Floats, known: Curvature, exact: bool = True) -> Maximum:
    """Search from `start`. Unless `exact`, the curvature at the end is only approximate."""
    point, (values, gradients) = start, likelihood(start[None], "Fitting")
    value, gradient = float(values[0]), gradients[0]
    curvature, matrix = known, known.made_positive  # The second has the updates since the first.
    age, has_settled = 1, False  # The steps since the curvature was measured.
    for count in range(1, MOST_STEPS + 1):
        step = np.linalg.solve(matrix, gradient)
        has_settled, moved = bool(0 <= gradient @ step < _TOLERANCE * (1 if age else 10)), None
        if not has_settled:
            if gradient @ step < 0 or likelihood.parameters.sizes(step[:, None])[0] > _LEAP:
                step = _restrained(Curvature.of(matrix, likelihood), gradient, point - start)
            moved = _along(likelihood, point, value, gradient, step, f"Fitting, step {count}")
        if moved is None and (age == 0 or (has_settled and not exact)):
            break
        if moved is not None:
            matrix = _updated(matrix, moved[0] - point, gradient - moved[2])
            (point, value, gradient), age = moved, age + 1
        if moved is None or age > 10 + len(point) or count == MOST_STEPS:
            curvature = _measured(likelihood, point, gradient, Curvature.of(matrix, likelihood))
            matrix, age = curvature.made_positive, 0
    if age:
        curvature = Curvature.of(matrix, likelihood)
    if exact and curvature.values[0] < 1e-5 * curvature.values[-1]:
        # A weak direction shows its curvature only once it is apart from the strong ones.
        curvature = _measured(likelihood, point, gradient, curvature)
    if has_settled:
        last = curvature.directions.T @ gradient / curvature.positive
        point = point + curvature.directions @ np.where(curvature.is_flat, 0, last)
    return Maximum(point, value, gradient, curvature, has_settled)


def _along(
    likelihood: Likelihood, point: Floats, value: float, gradient: Floats, step: Floats, label: str
) -> tuple[Floats, float, Floats] | None:
    """A better point along `step`, with its value and gradient, if there is one."""
    noise = 1e-13 * (1 + abs(value))
    for _ in range(20):
        values, gradients = likelihood((point + step)[None], label)
        if values[0] >= value + 1e-4 * (gradient @ step) - noise and np.isfinite(gradients).all():
            return point + step, float(values[0]), gradients[0]
        step = step / 3
    return None


def _restrained(curvature: Curvature, gradient: Floats, travelled: Floats) -> Floats:
    """A Newton step in which a runaway coefficient may double its distance, and no other leaps."""
    directions = curvature.directions
    reach = np.maximum(_LEAP / curvature.sizes, np.abs(travelled @ directions))
    return np.asarray(directions @ (gradient @ directions / curvature.positive).clip(-reach, reach))


def _updated(matrix: Floats, step: Floats, fall: Floats) -> Floats:
    bent = matrix @ step
    if not (step @ fall > 0 and step @ bent > 0):
        return matrix
    return np.asarray(
        matrix + np.outer(fall, fall / (step @ fall)) - np.outer(bent, bent / (step @ bent))
    )


def _measured(
    likelihood: Likelihood, point: Floats, gradient: Floats, guess: Curvature
) -> Curvature:
    """The curvature from differences of the exact gradient, along the directions of a guess."""
    steps, directions = guess.small_steps, guess.directions
    values, gradients = likelihood(point + (directions * steps).T, "Finding the curvature")
    found = (gradient - gradients) @ directions / steps[:, None]
    found[~np.isfinite(values)] = 0
    # Of the two differences for a cell, that along the weaker direction has the longer step.
    found = np.triu(found) + np.triu(found, 1).T
    return Curvature.of(directions @ found @ directions.T, likelihood)
