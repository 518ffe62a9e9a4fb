"""The three sources of parameter uncertainty, and the other estimates that each allows."""

import itertools
import pickle
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from ...model.ages import AgeValues, Profile, profile
from ...model.alike import require_alike
from ...model.arrays.coverage import covered, prevalences_of
from ...model.arrays.problem import Problem
from ...model.build.logits import Logits
from ...model.chain import Model, require_model, require_steps
from ...model.estimate import (
    Estimate,
    covariance_of,
    obstacle_of,
    refitted_models,
    shifted_model,
    varies_start,
)
from ...model.populations.frailty import Frail
from ...model.populations.mixture import Mixture
from ...model.populations.scenarios import Scenario
from ...model.rewards.algebra import terms_of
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

    def refits(self, count: int, rng: np.random.Generator) -> Iterator[Problem]:
        """The problem under fits to `count` resamples of the data."""
        return (replace(self.problem, model=each) for each in refitted_models(self.fit, count, rng))


@dataclass(frozen=True)
class Bootstrap:
    """Models that a user fitted to resampled data."""

    drawn: ClassVar[str] = "bootstrap models"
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
            if _populations(each) != _populations(problem.model):
                raise InputError(
                    "The bootstrap models must be of the same kind as the model: all plain, or "
                    "all mixtures of the same populations."
                )
        checks.whole("The number of bootstrap models", len(models), 2)
        return cls(problem, models)

    def resamples(self) -> Iterator[Problem]:
        """The problem under each model, one at a time, since each holds on to its arrays."""
        return (replace(self.problem, model=each) for each in self.models)


def _populations(model: Model) -> set[str] | type[Model] | None:
    """What must be the same in two estimates of a model. The nodes of a frailty may differ."""
    if not isinstance(model, Mixture):
        return None
    return set(model.populations) if type(model) is Mixture else type(model)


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


@dataclass(frozen=True)
class Data:
    """What is known of the data behind a scenario. `fit` has a covariance."""

    fit: Estimate | None = None
    bootstrap: Iterable[Model] | None = None
    sample_size: SampleSize | None = None
    pooled: bool | None = None

    @classmethod
    def of(cls, scenario: Scenario) -> "Data":
        """Those of its estimate, or of its own study."""
        fit, study = scenario.estimate, scenario.study
        fit = None if fit is None or covariance_of(fit) is None else fit
        if study is None or scenario.borrowed:
            return cls(fit)
        if study.logits and study.model.time == "discrete" and study.logits.model != study.model:
            fit = None  # The model has been replaced, and is no longer that of the coefficients.
        size = study.sample_size
        return cls(fit, study.bootstrap or None, size, None if size is None else study.pooled)

    def replaced_by(self, other: "Data") -> "Data":
        """With whatever `other` gives."""
        return replace(self, **{k: v for k, v in vars(other).items() if v is not None})

    def adds_nothing_to(self, other: "Data") -> bool:
        """Whether it has no fit, and no other data than those of `other`."""
        # Sample sizes come in many forms, such as frames, whose == gives no single answer.
        sizes = self.sample_size, other.sample_size
        return (
            self.fit is None
            and self.bootstrap in (None, other.bootstrap)
            and (sizes[0] is None or sizes[0] is sizes[1] or len({*map(pickle.dumps, sizes)}) == 1)
        )

    @property
    def kinds(self) -> list[str]:
        """The sources that there are, in words, with the most telling first."""
        named = {
            "the coefficients' covariance": self.fit,
            "the bootstrap models": self.bootstrap,
            "the sample size": self.sample_size,
        }
        return [name for name, given in named.items() if given is not None]

    def best(self, notes: list[str]) -> "Data":
        """With only the first of its sources, and a note if there are others."""
        if len(kinds := self.kinds) < 2:
            return self
        notes.append(f"The intervals use {kinds[0]}, and not {' or '.join(kinds[1:])}.")
        return Data(self.fit) if self.fit is not None else Data(bootstrap=self.bootstrap)

    def model_behind(self, scenario: Scenario) -> Model:
        """The model as it was given, which the data are of: without durations for the measures."""
        model, problem = scenario.model, scenario.problem
        if self.fit is not None or self.bootstrap is not None or isinstance(model, Mixture):
            return model
        shares = prevalences_of(problem.measures.values())
        return covered(model, shares, problem.start, problem.start_age)  # type: ignore[arg-type]


def _without_sizes(model: Mixture) -> str:
    """Where a sample size does serve."""
    if isinstance(model, Frail):
        return (
            "A sample_size (--sample-size) gives no intervals for a model with frailty, only for "
            "one without it."
        )
    return (
        "A sample_size (--sample-size) gives no intervals for a mixture, only for each population "
        "alone (--by, without --mix and --shares)."
    )


def no_source(model: Model) -> InputError:
    """The error for data that are too few, or too many."""
    if isinstance(model, Mixture):
        return InputError(
            f"{_without_sizes(model)} Its intervals need exactly one source of uncertainty: "
            "bootstrap models, a fit, or a study's uncertain values."
        )
    if model.time == "continuous":
        return InputError(
            "Give exactly one source of uncertainty. In continuous time that is a fit of "
            "rates, bootstrap models, or as sample_size (--sample-size) the person-time at "
            "risk in each state. The covariance of logits is for models in steps."
        )
    return InputError(
        "Give exactly one source of uncertainty: a fit, Logits with a covariance (as from an "
        "IMaCh parameter file), bootstrap models, the survey's sample_size, or a study with "
        "uncertain values."
    )


def source_of(problem: Problem, data: Data, reader: SampleReader) -> Source | None:
    """The one source among `data`, if there is any."""
    fit, bootstrap, sample_size = data.fit, data.bootstrap, data.sample_size
    if len(data.kinds) > 1:
        raise no_source(problem.model)
    if fit is not None:
        if isinstance(fit, Logits):
            require_steps(problem.model, "Uncertainty from logit coefficients")
        if obstacle := obstacle_of(fit):
            raise InputError(obstacle)
        return Coefficients(problem, fit)
    if bootstrap is not None:
        return Bootstrap.of(problem, bootstrap)
    if sample_size is None:
        return None
    if isinstance(problem.model, Mixture):
        raise no_source(problem.model)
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


def taken_as_known(problem: Problem, source: Source | None) -> Iterator[str]:
    """Notes on the inputs that `source` leaves as they are."""
    model, measures = problem.model, problem.measures
    if not (isinstance(source, Survey) and source.of_prevalence):
        if source is not None and prevalences_in(measures):
            yield "The prevalences in the measures are taken as known."
        from_prevalence = any(
            each.model.prevalence is not None and each.start is None for *_, each in problem.chains
        )
        is_fitted = isinstance(source, Coefficients) and varies_start(source.fit)
        if from_prevalence and not is_fitted and isinstance(source, Coefficients | Survey):
            yield "The prevalence from which the cohort starts is taken as known."
    terms = (term for reward in measures.values() for term in terms_of(reward))
    standards = (getattr(term, "standard", None) for term in terms)
    if any(isinstance(standard, Model) and standard == model for standard in standards):
        yield "The standard of life lost is taken as known. Leave it out to vary it with the model."
