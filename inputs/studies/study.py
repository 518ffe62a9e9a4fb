"""A study: a model with its measures and start."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...model.ages import AgeValues
from ...model.build.logits import Logits
from ...model.chain import Model, space_of
from ...model.estimate import ChangedEstimate, Estimate, with_model
from ...model.rewards import kinds
from ...model.rewards.algebra import Reward
from ...model.start import Start
from ...model.support.errors import InputError
from ...model.support.types import Timing

if TYPE_CHECKING:
    from ...fit.result import Fit


@dataclass(frozen=True, kw_only=True)
class Study:
    """All that an analysis needs: a model with its measures, its start and its sources.

    Get one from `read_study` or `examples.study`, or make one for `reports.report`. Each argument
    is kept as an attribute.

    Args:
        model: The Markov chain, from `mcwr.Model`, a `from_*` function or a reader.
        measures: A mapping from names to rewards.
        start: Who is in the cohort: a state; "stable", the mix that survivors would settle into;
            shares by state, as in `{"H": 0.9, "U": 0.1}`; or shares by age and state, as in `{(50,
            "H"): 0.6, (60, "U"): 0.4}`. By default the model's prevalence if it has one, and
            otherwise its first state.
        start_age: The age at which the cohort starts. By default the model's first.
        title: A name for the study.
        description: Where the inputs come from, and which are fitted or illustrative.
        units: The unit of each measure, where it is not plain from the reward.
        population: The values of the `by` columns that this study is for.
        healthy: The living states that count as healthy, where methods are compared.
        observed_prevalence: The share that is not healthy by age, as a survey found it.
        logits: The coefficients behind the model, with their covariance if it is known:
            `mcwr.Logits`, or the `estimate` of a fit, whether of logits or of rates.
        bootstrap: Models from resampled data.
        sample_size: The survey's number of people by age, behind the prevalences or else behind
            each state's transition probabilities (a mapping from states).
        files: The files that were read.
        pooled: Whether `sample_size` is the people behind all ages together, for probabilities that
            are the same at all ages. None if the study does not say.
        timing: The timing of rewards, for measures that do not say: "start" credits the step to the
            state at its start, "end" to that at its end, and "mid" is the half-cycle correction.
        scenarios: The other scenarios by name, each a study. This study is their baseline.
        ratios: The ratios of differences between scenarios that are wanted, each as the names of
            two measures, such as `("cost", "qalys")`.
        redraw: If some values are uncertain, a function from a numpy `Generator` to the whole
            study, with its scenarios, under one draw of those values.
        change: For a scenario that is a short change to the baseline's model, the function that
            makes it. It carries the baseline's uncertainty over to the scenario.

    Raises:
        InputError: Not when the study is made, but from the analysis that uses a field which does
            not fit the model.

    Examples:
        >>> import mcwr
        >>> measures = {"healthy": mcwr.rewards.occupancy("H")}
        >>> study = mcwr.Study(model=mcwr.examples.italy(), measures=measures, start="stable")
        >>> study.start, study.timing
        ('stable', 'mid')
    """

    model: Model
    measures: Mapping[str, Reward]
    start: Start = None
    start_age: float | None = None
    title: str = "Healthy longevity"
    description: str = ""
    units: Mapping[str, str] = field(default_factory=dict)
    population: Mapping[str, str] = field(default_factory=dict)
    healthy: tuple[str, ...] | None = None
    observed_prevalence: AgeValues | None = None
    logits: Estimate | None = None
    bootstrap: tuple[Model, ...] = ()
    sample_size: AgeValues | Mapping[str, AgeValues] | None = None
    files: tuple[Path, ...] = ()
    pooled: bool | None = None
    timing: Timing = "mid"
    scenarios: Mapping[str, "Study"] = field(default_factory=dict)
    ratios: tuple[tuple[str, str], ...] = ()
    redraw: "Callable[[np.random.Generator], Study] | None" = None
    change: Callable[[Model], Model] | None = None


def fit_of(study: Study) -> "Fit | None":
    """The fit that a study's model is from, if it is from one."""
    estimate = study.logits.inner if isinstance(study.logits, ChangedEstimate) else study.logits
    if estimate is None or isinstance(estimate, Logits):
        return None
    from ...fit.result import fit_behind

    return fit_behind(estimate)


_OBSERVED = "The share unhealthy is taken from "


def with_observed(study: Study, shares: AgeValues, source: str) -> Study:
    """`study` with an observed prevalence, and a note on its results that names the `source`."""
    kept = [note for note in study.model.notes if not note.startswith(_OBSERVED)]
    model = study.model.replace(notes=(*kept, f"{_OBSERVED}{source}."))
    logits = None if study.logits is None else with_model(study.logits, model)
    return replace(study, model=model, logits=logits, observed_prevalence=shares)


def health_measures(model: Model, healthy: tuple[str, ...], timing: Timing) -> dict[str, Reward]:
    """The measures "healthy", "unhealthy" and "total"."""
    for state in healthy:
        space_of(model).index(state)
    others = [state for state in model.states if state not in healthy]
    if not others:
        raise InputError(
            "healthy= (--healthy) lists every living state, so none is unhealthy. Leave one out; "
            "for a life table, give prevalence= (--prevalence) instead."
        )
    sets = {"healthy": healthy, "unhealthy": others, "total": None}
    return {name: kinds.occupancy(states, timing=timing) for name, states in sets.items()}
