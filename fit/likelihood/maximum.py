"""The maximum of a likelihood, by Newton's method with BFGS updates between its Hessians."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...model.support.types import Bools, Floats
from .blocks import Likelihood

MOST_STEPS = 300
# Twice the log-likelihood that a Newton step would still gain at convergence.
_TOLERANCE = 1e-10
# A direction is flat if the standard error along it is this large, in logits or log rates.
_FLAT = 200
_DIFFERENCE = 2e-5


@dataclass(frozen=True)
class Curvature:
    """Minus a Hessian, along its principal directions."""

    matrix: Floats
    values: Floats
    directions: Floats
    sizes: Floats  # How far a unit along each direction can move a logit or log rate.

    @classmethod
    def of(cls, matrix: Floats, likelihood: Likelihood) -> "Curvature":
        """From the symmetric part of `matrix`."""
        matrix = (matrix + matrix.T) / 2
        values, directions = np.linalg.eigh(matrix)
        return cls(matrix, values, directions, likelihood.parameters.sizes(directions))

    @cached_property
    def positive(self) -> Floats:
        """The values as a search may use them, where the likelihood is flat or not concave."""
        sizes = np.abs(self.values)
        return np.asarray(np.maximum(sizes, 1e-10 + 1e-12 * sizes.max()))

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


def maximum(
    likelihood: Likelihood, start: Floats, known: Curvature | None = None, exact: bool = True
) -> Maximum:
    """Search from `start`. Unless `exact`, the curvature at the end is only approximate."""
    point, (values, gradients) = start, likelihood(start[None], "Fitting")
    value, gradient = float(values[0]), gradients[0]
    curvature = known or _measured(likelihood, point, gradient, None)
    age, has_settled = int(known is not None), False  # The steps since it was measured.
    for count in range(1, MOST_STEPS + 1):
        label = f"Fitting, step {count}"
        along = curvature.directions.T @ gradient
        has_settled = bool(along @ (along / curvature.positive) < _TOLERANCE)
        moved = None
        if not has_settled:
            # A coefficient that runs away may double its distance, and no other leaps.
            reach = np.maximum(
                3 / curvature.sizes, np.abs(curvature.directions.T @ (point - start))
            )
            step = curvature.directions @ (along / curvature.positive).clip(-reach, reach)
            moved = _along(likelihood, point, value, gradient, step, label)
        if moved is None and (age == 0 or (has_settled and not exact)):
            break
        if moved is not None:
            curvature = _updated(curvature, likelihood, moved[0] - point, gradient - moved[2])
            (point, value, gradient), age = moved, age + 1
        if moved is None or age > 10 + len(point) or count == MOST_STEPS:
            curvature, age = _measured(likelihood, point, gradient, curvature), 0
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


def _updated(old: Curvature, likelihood: Likelihood, step: Floats, fall: Floats) -> Curvature:
    matrix = old.directions * old.positive @ old.directions.T
    if step @ fall > 0:
        bent = matrix @ step
        matrix += np.outer(fall, fall) / (step @ fall) - np.outer(bent, bent) / (step @ bent)
    return Curvature.of(matrix, likelihood)


def _measured(
    likelihood: Likelihood, point: Floats, gradient: Floats, guess: Curvature | None
) -> Curvature:
    """The curvature from differences of the exact gradient, along the directions of a guess."""
    guess = guess or Curvature.of(np.eye(len(point)), likelihood)
    steps, directions = guess.small_steps, guess.directions
    values, gradients = likelihood(point + (directions * steps).T, "Finding the curvature")
    found = (gradient - gradients) @ directions / steps[:, None]
    found[~np.isfinite(values)] = 0
    # Of the two differences for a cell, that along the weaker direction has the longer step.
    found = np.triu(found) + np.triu(found, 1).T
    return Curvature.of(directions @ found @ directions.T, likelihood)
