"""A study: a model with its measures and start."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from pathlib import Path

from ...model.ages import AgeValues
from ...model.build.logits import Logits
from ...model.chain import Model, space_of
from ...model.rewards import kinds as rewards
from ...model.rewards.algebra import Reward
from ...model.start import Start
from ...model.support.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Study:
    """All that an analysis needs: `analytic.moments(study.model, study.measures)` and so on.

    Attributes:
        title: A name for the study.
        description: Where the inputs come from, and which are fitted or illustrative.
        units: The unit of each measure, where it is not plain from the reward.
        population: The values of the `by` columns that this study is for.
        healthy: The living states that count as healthy, where methods are compared.
        observed_prevalence: The share that is not healthy by age, as a survey found it.
        logits: The coefficients behind the model, with their covariance if it is known.
        bootstrap: Models from resampled data.
        sample_size: The survey's number of people by age, behind the prevalences or else behind
            each state's transition probabilities (a mapping from states).
        files: The files that were read.
        pooled: Whether `sample_size` is the people behind all ages together, for probabilities
            that are the same at all ages. None if the study does not say.
        timing: Who is credited with a step, where a measure does not say: "start", "mid" or "end".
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
    logits: Logits | None = None
    bootstrap: tuple[Model, ...] = ()
    sample_size: AgeValues | Mapping[str, AgeValues] | None = None
    files: tuple[Path, ...] = ()
    pooled: bool | None = None
    timing: str = "mid"


_OBSERVED = "The share unhealthy is taken from "


def with_observed(study: Study, shares: AgeValues, source: str) -> Study:
    """`study` with an observed prevalence, and a note on its results that names the `source`."""
    kept = [note for note in study.model.notes if not note.startswith(_OBSERVED)]
    model = study.model.replace(notes=(*kept, f"{_OBSERVED}{source}."))
    logits = copy(study.logits)
    if logits is not None:
        vars(logits)["model"] = model
    return replace(study, model=model, logits=logits, observed_prevalence=shares)


def health_measures(model: Model, healthy: tuple[str, ...], timing: str) -> dict[str, Reward]:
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
    return {name: rewards.occupancy(states, timing=timing) for name, states in sets.items()}
