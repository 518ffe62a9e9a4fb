"""Models from multinomial-logit coefficients."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..chain import Model
from ..estimate import Estimate
from ..support import checks, labels
from ..support.errors import InputError
from ..support.types import Floats, LastAge, frozen
from .blank import blank_model, by_transition, transition_index


@dataclass(frozen=True, init=False, eq=False)
class Logits(Estimate):
    """Multinomial-logit coefficients, their covariance, and the model that follows from them.

    log(probability of a transition / probability of staying) = a + b age + c age^2 + ..., where age
    is that at the beginning of the step.

    Args:
        coefficients: (a, b, ...) for each transition (from, to). Transitions that are left out
            cannot happen.
        ages: The age at which each step begins.
        states: The names of the living states.
        absorbing: The names of the states that end a life, such as causes of death.
        last_age: What happens at the last age: "close" (all die in the last step), "open" (the last
            step repeats), "truncate" (follow-up ends after the last step) or "drop" (follow-up
            ends, and the survivors of the last step earn nothing in it). The default is "close", or
            "open" for a single age.
        step: The length of the last step. By default that of the one before, or 1.
        covariance: The covariance of all the coefficients in the order given, for
            `analytic.uncertainty`. A data frame is arranged by labels such as "H->U intercept" and
            "H->U age".

    Attributes:
        coefficients: The coefficients of each transition, with the constant first.
        covariance: Their covariance, or None.
        model: The Markov chain that they give.

    Raises:
        InputError: If a key is not a transition between the states, a coefficient is not finite, or
            the covariance is not a symmetric, positive semi-definite matrix of the right size.

    Examples:
        >>> import mcwr
        >>> lines = {("H", "U"): (-10.1, 0.097), ("H", "D"): (-13.4, 0.123)}
        >>> lines["U", "D"] = (-8.7, 0.08)
        >>> logits = mcwr.Logits(lines, ages=range(50, 121), states=["H", "U"])
        >>> logits.model.P[0, 0].round(4).tolist()
        [0.9941, 0.0052, 0.0007]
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
        last_age: LastAge | None = None,
        step: float | None = None,
        covariance: ArrayLike | None = None,
    ) -> None:
        blank = blank_model(ages, step, states, checks.names("absorbing", absorbing))
        example = "{('H', 'U'): (-10.1, 0.097)}"
        checked = {}
        for transition, given in by_transition(
            blank, "coefficients", coefficients, example
        ).items():
            values = labels.by_powers(f"The coefficients of {transition}", given)
            if values.ndim != 1 or not values.size or not np.isfinite(values).all():
                raise InputError(
                    f"The coefficients of {transition} must be a list of finite numbers."
                )
            checked[transition] = frozen(values)
        if not checked:
            raise InputError(f"Give coefficients by transition, such as {example}.")
        fields = vars(self)
        fields.update(coefficients=checked, model=blank, covariance=None)
        flat = self._flat()
        if covariance is not None:
            counts = {transition: len(values) for transition, values in checked.items()}
            matrix = labels.by_coefficients(covariance, counts)
            fields["covariance"] = _checked(matrix, len(flat))
        fields["model"] = blank.replace(P=self._probabilities(flat), last_age=last_age)

    def _flat(self) -> Floats:
        return np.concatenate(list(self.coefficients.values()))

    def _probabilities(self, flat: Floats) -> Floats:
        """`P[age, from, to]` for the coefficients `flat`."""
        model = self.model
        # Staying is the reference, and a transition without coefficients has odds of 0.
        logit = np.full(model.P.shape, -np.inf)
        logit[:, np.eye(*model.P.shape[1:], dtype=np.bool_)] = 0
        ends = np.cumsum([len(values) for values in self.coefficients.values()])
        for transition, values in zip(self.coefficients, np.split(flat, ends[:-1]), strict=True):
            i, j = transition_index(model, transition, "coefficients")
            logit[:, i, j] = np.polynomial.polynomial.polyval(model.ages, values)
        odds: Floats = np.exp(logit - logit.max(axis=2, keepdims=True))
        return odds / odds.sum(axis=2, keepdims=True)  # type: ignore[no-any-return]

    def _covariance(self) -> Floats | None:
        return self.covariance

    def _origins(self) -> list[tuple[Hashable, int]]:
        flat = self._flat()
        return [((flat.tobytes(), np.asarray(self.covariance).tobytes()), len(flat))]

    def _shifted(self, shift: Floats) -> Model:
        return self.model.replace(P=self._probabilities(self._flat() + shift))


def _checked(matrix: Floats, count: int) -> Floats:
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
    last_age: LastAge | None = None,
    step: float | None = None,
) -> Model:
    """A model from multinomial-logit coefficients.

    log(probability of a transition / probability of staying) = a + b age + c age^2 + ..., where age
    is that at the beginning of the step. Use `Logits` to keep a covariance with the coefficients.

    Args:
        coefficients: (a, b, ...) for each transition (from, to). Transitions that are left out
            cannot happen.
        ages: The age at which each step begins.
        states: The names of the living states.
        absorbing: The names of the states that end a life, such as causes of death.
        last_age: What happens at the last age: "close" (all die in the last step), "open" (the last
            step repeats), "truncate" (follow-up ends after the last step) or "drop" (follow-up
            ends, and the survivors of the last step earn nothing in it). The default is "close", or
            "open" for a single age.
        step: The length of the last step. By default that of the one before, or 1.

    Returns:
        The model of the fitted probabilities at each age.

    Raises:
        InputError: If a key is not a transition between the states, or a coefficient is not finite.

    Examples:
        >>> import mcwr
        >>> lines = {("H", "U"): (-10.1, 0.097), ("H", "D"): (-13.4, 0.123)}
        >>> lines["U", "D"] = (-8.7, 0.08)
        >>> model = mcwr.from_logits(lines, ages=range(50, 121), states=["H", "U"])
        >>> model.P[0, 0].round(4).tolist()
        [0.9941, 0.0052, 0.0007]
    """
    return Logits(
        coefficients, ages=ages, states=states, absorbing=absorbing, last_age=last_age, step=step
    ).model
