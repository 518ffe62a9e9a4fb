"""A source's model extrapolated and refined, as its options ask."""

from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Protocol, TypeVar

from ..model.chain import Model
from ..model.estimate import Estimate
from ..model.reshaping.endings import to_be_extrapolated
from ..model.reshaping.remaking import reshaped_estimate
from .formats.models import Population
from .options import Options
from .studies.study import Study
from .tables.ages import as_months

_T = TypeVar("_T", Population, Study)


class _Keys(Protocol):
    @property
    def extrapolate(self) -> float | None: ...

    @property
    def refine(self) -> float | None: ...


def with_keys(options: Options, keys: _Keys) -> Options:
    """`options` with a study's keys `extrapolate` and `refine`, where the user gave none."""
    return replace(
        options,
        extrapolate=keys.extrapolate if options.extrapolate is None else options.extrapolate,
        refine=keys.refine if options.refine is None else options.refine,
    )


def before_reshaping(options: Options) -> AbstractContextManager[None]:
    """A block in which to read a model, without warnings that `options` are about to answer."""
    return to_be_extrapolated(options.extrapolate is not None)


def reshaped(found: _T, options: Options) -> _T:
    """`found` with its model extrapolated and then refined, and its uncertainty kept."""
    model: Model = found.model
    if options.extrapolate is not None:
        model = model.extrapolate(options.extrapolate)
    if options.refine is not None:
        model = model.refine(as_months(options.refine) or options.refine)
    if model is found.model:
        return found
    logits: Estimate | None = found.logits and reshaped_estimate(model, found.logits)
    return replace(found, model=model, logits=logits)
