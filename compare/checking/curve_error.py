"""How far results are off because constant pieces stand in for a model's curves of age.

A model keeps only its pieces, two for each stretch of age. They hold the curve's mean and slope
there, and the neighbouring stretches give its curvature. Each number is worked out again on
shorter pieces of that line and of that parabola.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ...model.arrays.problem import Problem
from ...model.build.curves import two_pieces_each
from ...model.chain import Model
from ...model.continuous import ContinuousModel, Pieces
from ...model.populations.mixture import each_model
from ...model.support.types import Bools, Floats
from ..mixtures.chains import given_models
from .exact import Candidate, values_of
from .reading.claims import Claims

# The error of a line's pieces passes through 0 at the thirds of a stretch. So must its estimate.
_PARTS = 3


def _stretches(model: Model) -> Floats | None:
    """The edges of the stretches, if the model's pieces are those of curves."""
    if not isinstance(model, ContinuousModel) or not model.of_curves:
        return None
    ages = model.pieces.ages
    if len(ages) % 2:
        return None
    edges = np.append(ages[::2], 2 * ages[-1] - ages[-2])
    return edges if np.allclose(edges[:-1] + edges[1:], 2 * ages[1::2], 0, 1e-8) else None


def _shorter(pieces: Pieces, edges: Floats, bent: bool) -> Pieces:
    """Shorter pieces, of the line or the parabola in each stretch."""
    half, early, late = np.diff(edges) / 2, pieces.rates[::2], pieces.rates[1::2]
    centres, width = edges[:-1] + half, half[:, None, None]
    rise = 0.75 * (late - early)  # From the centre to the end.
    bend = np.zeros(rise.shape)
    if bent and len(half) > 1:
        bend = np.gradient(rise / width, centres, axis=0) * width**2 / 2

    def curves(ages: Floats) -> Floats:
        k = edges.searchsorted(ages).clip(1, len(half)) - 1
        x = ((ages - centres[k]) / half[k])[:, None, None]
        mean = (early[k] + late[k]) / 2
        return np.asarray(mean + rise[k] * x + bend[k] * (x**2 - 1 / 3)).clip(0)

    cuts = edges[:-1, None] + 2 * half[:, None] * np.arange(_PARTS) / _PARTS
    return two_pieces_each(curves, np.append(cuts, edges[-1]))


def _refined(model: Model, bent: bool) -> Model:
    if not isinstance(model, ContinuousModel) or (edges := _stretches(model)) is None:
        return model
    return model.replace(pieces=_shorter(model.pieces, edges, bent))


def curve_errors(problem: Problem, claims: Claims, exact: Floats, wanted: Bools) -> Floats:
    """Twice the estimated error of each `wanted` claim's exact value, and 0 for the others."""
    model, errors, at = problem.model, np.zeros(len(claims)), np.flatnonzero(wanted)
    if all(_stretches(each) is None for each in given_models(model)) or not len(at):
        return errors
    models = (each_model(model, partial(_refined, bent=bent)) for bent in (False, True))
    line, parabola = (
        values_of(Candidate(replace(problem, model=each)), claims.take(at))[0] for each in models
    )
    errors[at] = 2 * np.nan_to_num(np.abs(line - exact[at]) + np.abs(parabola - line))
    return errors
