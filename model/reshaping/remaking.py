"""Uncertainty through `extrapolate` and `refine`: other estimates are reshaped alike."""

import warnings
from functools import partial

from ..chain import Model, lengthened, origin_of
from ..estimate import (
    ChangedEstimate,
    Estimate,
    varies_start,
)
from ..support.errors import InputError, ModelWarning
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
    if origin.how == "repeat":
        return lengthened(table, origin.value)
    try:
        with warnings.catch_warnings(action="ignore", category=ModelWarning):
            return (table.refine if origin.how == "refine" else table.extrapolate)(origin.value)
    except InputError as error:
        verb = origin.how
        raise InputError(
            f"There are no intervals, because {verb} fails on another estimate that the data "
            f"allow. {str(error).splitlines()[0]}\nFor intervals, do not {verb} the model."
        ) from None


def reshaped_estimate(model: Model, inner: Estimate) -> Estimate:
    """The estimate `inner`, with every model reshaped as `model` was."""
    return ChangedEstimate(model, inner, partial(_reshaped, model, varies_start(inner)))


def _reshaped(like: Model, own_start: bool, table: Model) -> Model:
    other = remade(table, like)
    return other if own_start else other.replace(prevalence=like.prevalence)
