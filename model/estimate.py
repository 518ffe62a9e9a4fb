"""A model that knows how uncertain its own coefficients are."""

import warnings
from collections.abc import Callable, Hashable, Iterator
from copy import copy
from dataclasses import dataclass
from typing import ClassVar, Protocol, TypeVar, runtime_checkable

import numpy as np

from .chain import Model
from .support.errors import InputError, ModelWarning
from .support.types import Floats


class Estimate:
    """A model with the uncertainty of the coefficients behind it, for `analytic.uncertainty`.

    Get one from the `estimate` of a fit. `mcwr.Logits` is one too.

    Attributes:
        model: The Markov chain that the coefficients give.

    Examples:
        >>> import mcwr
        >>> logits = mcwr.Logits({("alive", "D"): [-2.2]}, ages=[0], states="alive")
        >>> isinstance(logits, mcwr.fit.Estimate), logits.model.last_age
        (True, 'open')
    """

    model: Model
    _varies_start: ClassVar[bool] = False

    def _covariance(self) -> Floats | None:
        """That of the shifts which `_shifted` takes, if it is known."""
        raise NotImplementedError

    def _shifted(self, shift: Floats) -> Model:
        raise NotImplementedError

    def _refitted(self, count: int, rng: np.random.Generator) -> Iterator[Model]:
        raise InputError(
            "method='bootstrap' fits the model again to resamples of a panel, and these "
            "coefficients come without one. Use 'delta' or 'draws'."
        )

    def _origins(self) -> list[tuple[Hashable, int]]:
        """Independent runs of the shifts: a key for the data behind each, and its length."""
        covariance = self._covariance()
        assert covariance is not None
        return [((self.model.fingerprint, covariance.tobytes()), len(covariance))]

    def _obstacle(self) -> str | None:
        """Why it can give no intervals, if it cannot."""
        return None


@runtime_checkable
class Fitted(Protocol):
    """A fit, which gives an estimate for its default covariates and ages."""

    def estimate(self) -> Estimate:
        """The estimate."""


_E = TypeVar("_E", bound=Estimate)


def covariance_of(estimate: Estimate) -> Floats | None:
    """The covariance of the shifts that `shifted_model` takes, if it is known."""
    return estimate._covariance()


def origins_of(estimate: Estimate) -> list[tuple[Hashable, int]]:
    """A key and a length for each run of its shifts. Estimates share the runs of equal keys."""
    return estimate._origins()


def obstacle_of(estimate: Estimate) -> str | None:
    """Why an estimate with a covariance can give no intervals, if it cannot."""
    return estimate._obstacle()


def varies_start(estimate: Estimate) -> bool:
    """Whether its other models differ in their prevalence too."""
    return estimate._varies_start


def shifted_model(estimate: Estimate, shift: Floats) -> Model:
    """The model after `shift` is added to the coefficients."""
    return estimate._shifted(shift)


def refitted_models(estimate: Estimate, count: int, rng: np.random.Generator) -> Iterator[Model]:
    """The models of `count` resamples of the data."""
    return estimate._refitted(count, rng)


def with_model(estimate: _E, model: Model) -> _E:
    """A copy whose `model` has the same transitions, with other notes or settings."""
    changed = copy(estimate)
    vars(changed)["model"] = model
    return changed


@dataclass(frozen=True, eq=False)
class ChangedEstimate(Estimate):
    """The estimate `inner`, with the same change to every model."""

    model: Model
    inner: Estimate
    change: Callable[[Model], Model]

    def __post_init__(self) -> None:
        vars(self)["_varies_start"] = varies_start(self.inner)

    def _covariance(self) -> Floats | None:
        return covariance_of(self.inner)

    def _origins(self) -> list[tuple[Hashable, int]]:
        return origins_of(self.inner)

    def _obstacle(self) -> str | None:
        return obstacle_of(self.inner)

    def _shifted(self, shift: Floats) -> Model:
        return self._changed(shifted_model(self.inner, shift))

    def _refitted(self, count: int, rng: np.random.Generator) -> Iterator[Model]:
        return map(self._changed, refitted_models(self.inner, count, rng))

    def _changed(self, model: Model) -> Model:
        with warnings.catch_warnings(action="ignore", category=ModelWarning):
            return self.change(model)
