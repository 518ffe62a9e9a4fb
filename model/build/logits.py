"""Models from multinomial-logit coefficients."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..support import checks, labels
from ..support.types import Floats, frozen
from .matrices import blank_model, by_move, transition_index
from ..chain import Model
from ..support.errors import InputError


@dataclass(frozen=True, init=False, eq=False)
class Logits:
    """log(p of a move / p of staying) = a + b age + c age^2 + ..., and the `model` that follows.

    Args:
        coefficients: (a, b, ...) for each move (from, to). Moves left out cannot happen.
        covariance: Of all the coefficients in the order given, for `analytic.uncertainty`. A
            data frame is arranged by labels such as "H->U intercept" and "H->U age".

    The other arguments are those of `Model`. Age is that at the beginning of each step.
    """

    coefficients: Mapping[tuple[str, str], Floats]
    covariance: Floats | None
    model: Model

    def __init__(
        self,
        coefficients: Mapping[Any, ArrayLike],
        *,
        ages: Iterable[float],
        states: checks.Names,
        absorbing: checks.Names = ("D",),
        last_age: str | None = None,
        step: float | None = None,
        covariance: ArrayLike | None = None,
    ) -> None:
        frame = blank_model(ages, step, states, checks.names("absorbing", absorbing))
        example = "{('H', 'U'): (-10.1, 0.097)}"
        checked = {}
        for move, given in by_move(frame, "coefficients", coefficients, example).items():
            values = labels.by_powers(f"The coefficients of {move}", given)
            if values.ndim != 1 or not values.size or not np.isfinite(values).all():
                raise InputError(f"The coefficients of {move} must be a list of finite numbers.")
            checked[move] = frozen(values)
        if not checked:
            raise InputError(f"Give coefficients by transition, such as {example}.")
        fields = vars(self)
        fields.update(coefficients=checked, model=frame, covariance=None)
        flat = self._flat()
        if covariance is not None:
            counts = {move: len(values) for move, values in checked.items()}
            matrix = labels.by_coefficients(covariance, counts)
            fields["covariance"] = _covariance(matrix, len(flat))
        fields["model"] = frame.replace(P=self._probabilities(flat), last_age=last_age)

    def _flat(self) -> Floats:
        return np.concatenate(list(self.coefficients.values()))

    def _probabilities(self, flat: Floats) -> Floats:
        """`P[age, from, to]` for the coefficients `flat`."""
        model = self.model
        logit = np.where(np.eye(*model.P.shape[1:]) > 0, 0, -np.inf) + np.zeros_like(model.P)
        ends = np.cumsum([len(values) for values in self.coefficients.values()])
        for move, values in zip(self.coefficients, np.split(flat, ends[:-1]), strict=True):
            i, j = transition_index(model, move, "coefficients")
            logit[:, i, j] = np.polynomial.polynomial.polyval(model.ages, values)
        odds: Floats = np.exp(logit - logit.max(axis=2, keepdims=True))
        return odds / odds.sum(axis=2, keepdims=True)  # type: ignore[no-any-return]


def _covariance(matrix: Floats, count: int) -> Floats:
    if matrix.shape != (count, count) or not np.isfinite(matrix).all():
        raise InputError(
            f"covariance has shape {matrix.shape}, or a missing value. Give {count} x {count} "
            "finite numbers, in the order of the coefficients."
        )
    sd = np.sqrt(np.abs(np.diag(matrix)))
    scale = np.where(sd > 0, sd, 1)
    scaled = matrix / np.outer(scale, scale)
    if np.abs(scaled - scaled.T).max() > 1e-6:
        raise InputError("covariance is not symmetric. Fill in both of its triangles.")
    # Printed covariances are rounded, which can push an eigenvalue just below zero.
    least = np.linalg.eigvalsh(scaled)[0]
    if least < -1e-5:
        raise InputError(
            "covariance is not positive semi-definite: as a correlation matrix its smallest "
            f"eigenvalue is {least:.3g}. Check its order and signs, and copy it with all digits."
        )
    return frozen((matrix + matrix.T) / 2)


def from_logits(
    coefficients: Mapping[Any, ArrayLike],
    *,
    ages: Iterable[float],
    states: checks.Names,
    absorbing: checks.Names = ("D",),
    last_age: str | None = None,
    step: float | None = None,
) -> Model:
    """A model from multinomial-logit coefficients, as described in `Logits`."""
    return Logits(
        coefficients, ages=ages, states=states, absorbing=absorbing, last_age=last_age, step=step
    ).model
