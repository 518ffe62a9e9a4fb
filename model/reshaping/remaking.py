"""Uncertainty through `extrapolate` and `refine`: other estimates are reshaped alike."""

import warnings
from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np

from ..chain import Model, origin_of
from ..estimate import (
    Estimate,
    covariance_of,
    obstacle_of,
    origins_of,
    refitted_models,
    shifted_model,
    varies_start,
)
from ..support.errors import InputError, ModelWarning
from ..support.types import Floats
from .rows import EXTRAPOLATED, REFINED


def table_behind(model: Model) -> Model | None:
    """`model` before it was reshaped: itself if it never was, and None if that is lost."""
    origin = origin_of(model)
    if origin is None:
        return None if any(n.startswith((EXTRAPOLATED, REFINED)) for n in model.notes) else model
    return None if origin.before is None else table_behind(origin.before)


def remade(table: Model, like: Model) -> Model:
    """Another estimate of the table behind `like`, reshaped as that was."""
    origin = origin_of(like)
    if origin is None or origin.before is None:
        return table
    table = remade(table, origin.before)
    try:
        with warnings.catch_warnings(action="ignore", category=ModelWarning):
            return (table.refine if origin.is_refined else table.extrapolate)(origin.value)
    except InputError as error:
        verb = "refine" if origin.is_refined else "extrapolate"
        raise InputError(
            f"There are no intervals, because {verb} fails on another estimate that the data "
            f"allow. {str(error).splitlines()[0]}\nFor intervals, do not {verb} the model."
        ) from None


@dataclass(frozen=True, eq=False)
class ReshapedEstimate(Estimate):
    """The estimate `inner`, with every model reshaped as `like` was."""

    model: Model
    inner: Estimate
    like: Model

    def __post_init__(self) -> None:
        vars(self)["_varies_start"] = varies_start(self.inner)

    def _covariance(self) -> Floats | None:
        return covariance_of(self.inner)

    def _origins(self) -> list[tuple[Hashable, int]]:
        return origins_of(self.inner)

    def _obstacle(self) -> str | None:
        return obstacle_of(self.inner)

    def _shifted(self, shift: Floats) -> Model:
        return self._reshaped(shifted_model(self.inner, shift))

    def _refitted(self, count: int, rng: np.random.Generator) -> Iterator[Model]:
        return map(self._reshaped, refitted_models(self.inner, count, rng))

    def _reshaped(self, table: Model) -> Model:
        other = remade(table, self.like)
        return other if self._varies_start else other.replace(prevalence=self.model.prevalence)
