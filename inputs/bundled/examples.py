"""Bundled examples. Each study's description says which inputs are fitted or illustrative."""

from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np

from ...model.ages import ByAge
from ...model.build.life_table import from_life_table
from ...model.build.logits import from_logits
from ...model.build.rates import from_rates
from ...model.chain import Model
from ...model.rewards import kinds
from ...model.rewards.algebra import Reward
from ...model.support import checks
from ...model.support.types import Floats
from ...model.values.parametric import Normal
from ..studies.study import Study

HealthMeasure = Literal["ADL", "GALI", "SRH", "adl", "gali", "srh"]

# log(p / p of staying) = a + b x age for H to U, H to D, U to H and U to D, fitted to the
# probabilities of Riffe and others (2024).
_ITALY = {
    "ADL": (
        (-10.140088, 0.097121),
        (-13.422749, 0.122504),
        (2.187959, -0.049378),
        (-8.650497, 0.079721),
    ),
    "GALI": (
        (-6.542212, 0.070995),
        (-19.374326, 0.198982),
        (2.133142, -0.053245),
        (-10.660179, 0.098013),
    ),
    "SRH": (
        (-5.201429, 0.052582),
        (-12.323771, 0.102402),
        (1.638979, -0.050363),
        (-12.065105, 0.115115),
    ),
}

# log hazard as a quartic in (age - 75) / 25, fitted to Human Mortality Database schedules.
_TAIWAN_2002 = (-3.35067, 2.4507, 0.3179, -0.20048, -0.21865)
_BELGIAN_WOMEN_2011 = (-3.84861, 2.7982, 0.89969, -0.20098, -0.43557)

# Belgian women with a limitation in activities of daily living, SHARE 2015.
_ADL_PREVALENCE = ByAge(
    range(50, 85, 5), [0.098648, 0.058843, 0.111622, 0.101081, 0.165967, 0.252452, 0.454951], np.inf
)
# Grip strength of German women in kg (Steiber 2016); the last group is 80-90.
_GRIP_MEAN = ByAge(range(50, 85, 5), [32.2, 30.0, 29.0, 27.6, 26.0, 24.2, 21.4], np.inf)
_GRIP_SD = ByAge(range(50, 85, 5), [5.9, 5.5, 5.3, 5.2, 4.9, 4.5, 4.1], np.inf)


def italy(measure: HealthMeasure = "ADL") -> Model:
    """The model of Italian women aged 50 to 120, who are healthy (H) or unhealthy (U).

    Its logits are lines in age, fitted to the probabilities of Riffe and others (2024).

    Args:
        measure: The measure of health: "ADL" (activities of daily living), "GALI" (global activity
            limitation) or "SRH" (self-rated health).

    Returns:
        The model, in yearly steps and closed at 120.

    Raises:
        InputError: If the measure is not one of these.

    Examples:
        >>> import mcwr
        >>> mcwr.examples.italy("GALI")
        Model(states=['H', 'U'], absorbing=['D'], ages 50 to 120, step 1, last_age='close')
    """
    lines = _ITALY[checks.choice("Italian health measure", str(measure).upper(), list(_ITALY))]
    transitions = [("H", "U"), ("H", "D"), ("U", "H"), ("U", "D")]
    coefficients = dict(zip(transitions, lines, strict=True))
    return from_logits(coefficients, ages=range(50, 121), states=["H", "U"], last_age="close")


def _italy(measure: HealthMeasure) -> Study:
    return Study(
        title=f"Italian women from age 50, health by {measure}",
        description="Logit lines fitted to the transition probabilities of Riffe and others "
        "(2024), which come from SHARE 2015-17.",
        model=italy(measure),
        measures={"healthy": kinds.occupancy("H"), "unhealthy": kinds.occupancy("U")},
        start="stable",
        healthy=("H",),
    )


def _hazard(coefficients: tuple[float, ...], ages: range) -> Floats:
    return np.exp(np.polyval(coefficients[::-1], (np.array(ages) - 75) / 25))


def _cancer() -> Study:
    ages = range(50, 100)
    free = ["normal", "small adenoma", "large adenoma"]
    cancer = ["preclinical early", "preclinical late", "clinical early", "clinical late"]
    # Wu's five onset rates, interpolated, and continued along the line of the last two.
    onset = [0.00836, 0.0099, 0.01156, 0.01333, 0.01521, 0.01521 + 6 * (0.01521 - 0.01333)]
    rates = {
        ("normal", "small adenoma"): np.interp(ages, [50, 55, 60, 65, 70, 100], onset),
        ("small adenoma", "large adenoma"): 0.0346,
        ("large adenoma", "preclinical early"): 0.0215,
        ("preclinical early", "preclinical late"): 0.3697,
        ("preclinical early", "clinical early"): 0.2382,
        ("preclinical late", "clinical late"): 0.4852,
        ("clinical early", "cancer death"): 0.0302,
        ("clinical late", "cancer death"): 0.2099,
    } | {(state, "other death"): _hazard(_TAIWAN_2002, ages) for state in free + cancer}
    deaths = ["cancer death", "other death"]
    model = from_rates(rates, ages=ages, states=free + cancer, absorbing=deaths, last_age="drop")  # type: ignore[arg-type]
    early = np.outer(model.ages < 65, np.ones(7))
    diagnosis = [("preclinical early", "clinical early"), ("preclinical late", "clinical late")]
    return Study(
        title="Colorectal cancer from age 50",
        description="The model of Caswell and van Daalen (2021), with the published rates of Wu "
        "and others (2006). Other mortality is a curve fitted to Taiwan 2002 (Human Mortality "
        "Database).",
        model=model,
        measures={
            "cancer-free": kinds.occupancy(free),
            "late cancer": kinds.occupancy(cancer, cells=1 - early),
            "early cancer": kinds.occupancy(cancer, cells=early),
            "normal cells": kinds.occupancy("normal"),
            "diagnoses": kinds.transitions(diagnosis),
            "YLL": kinds.life_lost("cancer death"),
        },
        healthy=tuple(free),
    )


def _belgian_life_table(causes: dict[str, float] | None = None) -> Model:
    ages = range(50, 110)
    qx = 1 - np.exp(-_hazard(_BELGIAN_WOMEN_2011, ages))
    return from_life_table(ages, qx=qx, causes=causes, last_age="close")


def _belgium() -> Study:
    levels = {
        "free": ByAge(_ADL_PREVALENCE.ages, 1 - _ADL_PREVALENCE.values, np.inf),
        "disabled": _ADL_PREVALENCE,
    }
    return Study(
        title="Belgian women from age 50: disability and grip strength",
        description="The method of Caswell and Zarulli (2018). Mortality is a curve fitted to "
        "Belgium 2011 (Human Mortality Database), and disability is ADL prevalence in SHARE 2015. "
        "Grip strength is illustrative: normal, with the means and SDs of German women (Steiber "
        "2016).",
        model=_belgian_life_table(),
        measures={
            "disability-free": kinds.prevalence(levels, "free", partial="chance"),
            "disabled": kinds.prevalence(levels, "disabled", partial="chance"),
            "total": kinds.occupancy(),
            "grip-years": kinds.value(Normal(_GRIP_MEAN, _GRIP_SD), partial="chance"),
        },
        units={"grip-years": "kg-years"},
    )


def _daly() -> Study:
    disability = 0.2 * kinds.prevalence(_ADL_PREVALENCE)
    return Study(
        title="Disability-adjusted life years of Belgian women from age 50",
        description="Mortality is a curve fitted to Belgium 2011 (Human Mortality Database), and "
        "prevalence is that of ADL limitations in SHARE 2015. The disease's 15% share of deaths "
        "and its disability weight of 0.2 are illustrative. Life lost follows the same schedule.",
        model=_belgian_life_table({"disease": 0.15}),
        measures=kinds.daly("disease", disability),
        units=dict.fromkeys(["YLL", "YLD", "DALY"], "years"),
    )


def _sick_sicker() -> Study:
    states = ["H", "S1", "S2"]
    dies = 1 - np.exp(-0.002 * np.array([[1], [3], [10]]))
    onset, recovery, progression = 1 - np.exp(-np.array([0.15, 0.5, 0.105]))
    transitions = np.array(
        [[1 - onset, onset, 0], [recovery, 1 - recovery - progression, progression], [0, 0, 1]]
    )
    P = np.hstack([(1 - dies) * transitions, dies])
    # The tutorial's within-cycle correction, over cycles 0 to 75.
    weights = np.array([1, *[2, 4] * 37, 1]) / 3

    def total(*values: float) -> Reward:
        by_state = {state: weights * value for state, value in zip(states, values, strict=True)}
        return kinds.value(by_state, timing="start").discounted(0.03)

    return Study(
        title="Sick-Sicker: costs and QALYs under standard care",
        description="The illustrative model of the DARTH workgroup's cohort tutorial, with its "
        "published parameters, discounted at 3%.",
        model=Model(P, ages=range(25, 101), states=states, last_age="truncate"),
        measures={"cost": total(2000, 4000, 15000), "QALY": total(1, 0.75, 0.5)},
        units={"cost": "dollars", "QALY": "QALYs"},
        healthy=("H",),
        timing="start",
    )


_STUDIES: dict[str, Callable[[], Study]] = {
    "italy-adl": partial(_italy, "ADL"),
    "italy-gali": partial(_italy, "GALI"),
    "italy-srh": partial(_italy, "SRH"),
    "cancer": _cancer,
    "belgium": _belgium,
    "daly": _daly,
    "sick-sicker": _sick_sicker,
}
NAMES = tuple(_STUDIES)


def study(name: str) -> Study:
    """A bundled study.

    Args:
        name: One of `NAMES`: "italy-adl" ("italy" for short), "italy-gali", "italy-srh", "cancer",
            "belgium", "daly" or "sick-sicker".

    Returns:
        The study. Its `description` says which inputs are fitted or illustrative.

    Raises:
        InputError: If there is no example of that name.

    Examples:
        >>> import mcwr
        >>> list(mcwr.examples.study("sick-sicker").measures)
        ['cost', 'QALY']
    """
    name = str(name).lower()
    return _STUDIES[checks.choice("example", "italy-adl" if name == "italy" else name, NAMES)]()
