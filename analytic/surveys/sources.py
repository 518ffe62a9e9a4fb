"""The three sources of parameter uncertainty, and the other estimates that each allows."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from ...model.ages import AgeValues, Profile, profile
from ...model.alike import require_alike
from ...model.arrays.problem import Problem
from ...model.build.logits import Logits
from ...model.chain import Model, require_model, require_steps
from ...model.estimate import (
    Estimate,
    covariance_of,
    obstacle_of,
    refitted_models,
    shifted_model,
)
from ...model.support import checks, frames
from ...model.support.errors import InputError
from ...model.support.types import Floats
from .prevalences import prevalences_in, resampled_prevalences
from .samples import SampleReader
from .transitions import resampled_transitions

SampleSize = AgeValues | Mapping[str, AgeValues]


@dataclass(frozen=True)
class Coefficients:
    """Coefficients with a covariance."""

    drawn: ClassVar[str] = "coefficients"
    problem: Problem
    fit: Estimate

    def root(self) -> Floats:
        """A matrix R with R R' = the covariance."""
        covariance = covariance_of(self.fit)
        assert covariance is not None
        sd = np.sqrt(np.diag(covariance).clip(0))
        scale = np.where(sd > 0, sd, 1)
        values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
        # The symmetric root is unique, so that a seed gives the same draws on any machine.
        return np.asarray(sd[:, None] * (vectors * np.sqrt(values.clip(0)) @ vectors.T))

    def shifted(self, shift: Floats) -> Problem:
        """The problem with `shift` added to the coefficients."""
        return replace(self.problem, model=shifted_model(self.fit, shift))

    def resamples(self, count: int, rng: np.random.Generator) -> Iterator[Problem]:
        """The problem under `count` normal draws of the coefficients."""
        root = self.root()
        return map(self.shifted, rng.standard_normal((count, len(root))) @ root.T)

    def refits(self, count: int, rng: np.random.Generator) -> Iterator[Problem]:
        """The problem under fits to `count` resamples of the data."""
        return (replace(self.problem, model=each) for each in refitted_models(self.fit, count, rng))


@dataclass(frozen=True)
class Bootstrap:
    """Models that a user fitted to resampled data."""

    problem: Problem
    models: list[Model]

    @classmethod
    def of(cls, problem: Problem, bootstrap: Iterable[Model]) -> "Bootstrap":
        """With the models checked."""
        if not isinstance(bootstrap, Iterable):
            raise InputError("bootstrap must be a list of models, one for each resample.")
        models = [require_model(each) for each in bootstrap]
        for each in models:
            require_alike(problem.model, each)
        checks.whole("The number of bootstrap models", len(models), 2)
        return cls(problem, models)

    def resamples(self) -> Iterator[Problem]:
        """The problem under each model, one at a time, since each holds on to its arrays."""
        return (replace(self.problem, model=each) for each in self.models)


@dataclass(frozen=True)
class Survey:
    """The numbers of people behind the prevalences, or by state behind the transitions."""

    problem: Problem
    size: Profile | dict[str, Profile]
    reader: SampleReader

    @property
    def drawn(self) -> str:
        """What is drawn, in words."""
        of_events = self.problem.model.time == "continuous" and not self.of_prevalence
        return "counts of events" if of_events else "survey counts"

    @property
    def of_prevalence(self) -> bool:
        """Whether it is a survey of prevalence, and not of transitions."""
        return not isinstance(self.size, dict)

    def resamples(self, count: int, rng: np.random.Generator) -> Iterator[Problem]:
        """The problem as `count` other surveys of the same size might have given it."""
        if isinstance(self.size, dict):
            endless = resampled_transitions(self.problem, self.size, self.reader, rng)
        else:
            endless = resampled_prevalences(self.problem, self.size, self.reader, rng)
        return itertools.islice(endless, count)


Source = Coefficients | Bootstrap | Survey


def source_of(
    problem: Problem,
    estimate: Model | Estimate,
    bootstrap: Iterable[Model] | None,
    sample_size: SampleSize | None,
    reader: SampleReader,
) -> Source:
    """The one source among a user's arguments."""
    fit = estimate if isinstance(estimate, Estimate) else None
    fit = None if fit is None or covariance_of(fit) is None else fit
    if sum(source is not None for source in (fit, bootstrap, sample_size)) != 1:
        if fit is None and problem.model.time == "continuous":
            raise InputError(
                "Give exactly one source of uncertainty. In continuous time that is a fit of "
                "rates, bootstrap models, or as sample_size (--sample-size) the person-time at "
                "risk in each state. The covariance of logits is for models in steps."
            )
        raise InputError(
            "Give exactly one source of uncertainty: a fit, Logits with a covariance (as from an "
            "IMaCh parameter file), bootstrap models, or the survey's sample_size."
        )
    if fit is not None:
        if isinstance(fit, Logits):
            require_steps(problem.model, "Uncertainty from logit coefficients")
        if obstacle := obstacle_of(fit):
            raise InputError(obstacle)
        return Coefficients(problem, fit)
    if bootstrap is not None:
        return Bootstrap.of(problem, bootstrap)
    assert sample_size is not None
    size = _sizes_by_state(problem, sample_size) or profile("sample_size", sample_size)  # type: ignore[arg-type]
    return Survey(problem, size, reader)


def _sizes_by_state(problem: Problem, size: SampleSize) -> dict[str, Profile]:
    """`size` by state, or nothing if it is the size of a survey of prevalence."""
    size = frames.as_series(size)
    if not isinstance(size, Mapping | pd.Series | pd.DataFrame):
        return {}
    model = problem.model
    keys = [str(key) for key in size.keys()]  # noqa: SIM118
    if isinstance(size, pd.DataFrame) or not all(
        k.rstrip("+").replace(".", "").isdigit() for k in keys
    ):
        by_state = True
    else:
        # States may be named by numbers. As ages, these would have to cover the model's first.
        surveyed = model.prevalence is not None or prevalences_in(problem.measures)
        by_state = set(keys) <= set(model.states) and not (
            surveyed and min(map(float, keys)) <= model.ages[0]
        )
    pairs = zip(keys, (values for _, values in size.items()), strict=True) if by_state else ()
    return {k: profile(f"sample_size of {k!r}", v) for k, v in pairs}
