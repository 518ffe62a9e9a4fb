"""The parameters in which the likelihood is maximised, and the coefficients that follow.

The terms of each formula are made orthonormal over the data. A unit of any parameter then moves
the logits or log rates by about 1, whatever the scale of the ages and covariates.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...model.support.errors import InputError
from ...model.support.types import Floats
from ..method import Moves
from .design import INTERCEPT, Design

_ALIASED = 1e-9
_CENTRE = " A natural spline holds a constant: write it like cr(age, df=3, constraints='center')."


def orthonormal(design: Design, matrices: Iterable[Floats]) -> Floats:
    """The matrix that makes each formula's terms orthonormal, over all rows of `matrices`."""
    parts, count = design.slices, 0
    factors = [np.zeros((part.stop - part.start,) * 2) for part in parts]
    for X in matrices:
        count += len(X)
        for k, part in enumerate(parts):
            factors[k] = np.asarray(np.linalg.qr(np.vstack([factors[k], X[:, part]]), mode="r"))
    scale = np.zeros((parts[-1].stop,) * 2)
    for terms, part, R in zip(design.formulas, parts, factors, strict=True):
        for column in np.flatnonzero(np.abs(np.diag(R)) <= _ALIASED * np.linalg.norm(R, axis=0)):
            raise InputError(
                f"In the formula {terms.wording.text!r}, the term {terms.names[column]} is "
                "constant or follows from the terms before it, in the interviews that are used. "
                "Its coefficient cannot be estimated, so leave it out."
                + _CENTRE
                * terms.names[column].startswith("cr(")
            )
        scale[part, part] = np.linalg.inv(R * np.sign(np.diag(R))[:, None]) * count**0.5
    return scale


@dataclass(frozen=True)
class Parameters:
    """The map from parameters to `B[column, transition]`, for the orthonormal terms."""

    basis: Floats  # [column, transition, parameter], with orthonormal parameters.
    coefficients: Floats  # [coefficient, parameter]: the coefficients of the user's own terms.
    largest: Floats  # The largest size of each orthonormal term.

    @classmethod
    def of(
        cls, design: Design, moves: Moves, pooled: bool, scale: Floats, largest: Floats
    ) -> "Parameters":
        """With a parameter for each coefficient, or with slopes that origins share."""
        columns, owners = design.cells
        if pooled:
            basis = _pooled(design, moves)
        else:
            basis = np.zeros((len(scale), len(moves.pairs), len(columns)))
            basis[columns, owners, np.arange(len(columns))] = 1
        return cls(basis, np.tensordot(scale, basis, 1)[columns, owners], largest)

    def sizes(self, directions: Floats) -> Floats:
        """For each column of `directions`, a bound on how far it moves a logit or log rate."""
        return np.asarray(
            np.tensordot(self.largest, np.abs(self.basis @ directions), 1).max(axis=0)
        )


def _pooled(design: Design, moves: Moves) -> Floats:
    """Each destination has its slopes. Against staying, a transition has a difference of two."""
    names, count = design.names, len(moves.pairs)
    if len(design.formulas) > 1 or names[0] != INTERCEPT:
        raise InputError(
            "pooled=True (--pooled) needs one formula for all transitions, with its intercept. "
            "Give one, or leave pooled out."
        )
    each = np.eye(moves.shape[1])
    vectors, values, _ = np.linalg.svd(each[moves.target] - each[moves.origin], False)
    shared = vectors[:, values > 1e-9]
    own = np.eye(len(names))
    basis = np.hstack([np.kron(own[:, :1], np.eye(count)), np.kron(own[:, 1:], shared)])
    return basis.reshape(len(names), count, -1)
