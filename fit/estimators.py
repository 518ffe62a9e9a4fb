"""The two estimators: multinomial logits for a step, and rates in continuous time."""

from collections.abc import Iterable
from typing import Literal

from ..model.panel import Panel
from ..model.support import checks
from .fitting import Formula, fitted
from .method import Method, Transition
from .result import Fit


def logits(
    panel: Panel,
    formula: Formula = "age",
    *,
    step: float = 1,
    gaps: Literal["bridge", "drop"] = "bridge",
    pooled: bool = False,
    transitions: Iterable[Transition] | None = None,
    exact_deaths: bool = True,
) -> Fit:
    """Fit multinomial logits for the transitions of one step, by maximum likelihood.

    log(probability of a transition / probability of staying) is linear in the formula's terms,
    with age at the beginning of the step. Other covariates keep their value from one interview
    until the next.

    Args:
        panel: The interviews, from `mcwr.read_panel`.
        formula: The terms, such as "age + I(age**2) + sex" or "bs(age, df=4) * C(region)". A
            mapping gives transitions their own: `{("U", "H"): "1", "others": "age + sex"}`.
        step: The length of a step in the unit of the ages, such as 1/12 for a month.
        gaps: "bridge" multiplies the matrices of the steps between two interviews, and uses every
            death. "drop" uses only interviews one step apart, as dtms does.
        pooled: Whether the origins share each destination's slopes, as by default in dtms.
        transitions: The transitions (from, to) that can happen in one step. By default those that
            are seen from one interview to the next.
        exact_deaths: Whether a death's age is that at which it happened. If False, it happened at
            some time since the row before.

    Returns:
        The fit. If it has failed, a warning names the transition and term, and `converged` is
        False.

    Raises:
        InputError: If the formula cannot be used, or someone's history is impossible.

    Examples:
        >>> import mcwr, pandas as pd
        >>> ends = ["dead"] * 10 + ["alive"] * 30
        >>> rows = [(k, *row) for k in range(40) for row in [(70, "alive"), (71, ends[k])]]
        >>> panel = mcwr.read_panel(pd.DataFrame(rows, columns=["id", "age", "state"]))
        >>> mcwr.fit.logits(panel, "1").coefficients.round(4).to_dict()
        {'alive->dead intercept': -1.0986}
    """
    method = Method(
        step=checks.positive("step", step),
        bridges=checks.choice("gaps", gaps, ("bridge", "drop")) == "bridge",
        pooled=checks.flag("pooled", pooled),
        exact_deaths=checks.flag("exact_deaths", exact_deaths),
    )
    return Fit(*fitted(panel, formula, transitions, method))


def rates(
    panel: Panel,
    formula: Formula = "age",
    *,
    transitions: Iterable[Transition] | None = None,
    exact_deaths: bool = True,
    hold_age: bool = False,
) -> Fit:
    """Fit transition intensities in continuous time, by maximum likelihood.

    The logarithm of each rate is linear in the formula's terms, so "age" gives Gompertz curves.
    Covariates other than age keep their value from one interview until the next.

    Args:
        panel: The interviews, from `mcwr.read_panel`.
        formula: The terms, such as "age + sex". A mapping gives transitions their own:
            `{("U", "H"): "1", "others": "age + sex"}`.
        transitions: The transitions (from, to) that can happen in an instant. By default those
            that are seen from one interview to the next, which may be too many: someone who goes
            from mild to severe between interviews may have passed through moderate.
        exact_deaths: Whether a death's age is that at which it happened, from an unknown state.
            If False, it happened at some time since the row before.
        hold_age: Whether age too keeps its value until the next interview, as in msm. By default
            it advances, since holding it biases expectancies.

    Returns:
        The fit. If it has failed, a warning names the transition and term, and `converged` is
        False.

    Raises:
        InputError: If the formula cannot be used, or someone's history is impossible.

    Examples:
        >>> import mcwr, pandas as pd
        >>> ends = [(70.5, "dead")] * 10 + [(71, "alive")] * 35
        >>> rows = [(k, *row) for k in range(45) for row in [(70, "alive"), ends[k]]]
        >>> panel = mcwr.read_panel(pd.DataFrame(rows, columns=["id", "age", "state"]))
        >>> mcwr.fit.rates(panel, "1").coefficients.round(4).to_dict()  # log(10 deaths / 40 years)
        {'alive->dead intercept': -1.3863}
    """
    method = Method(
        step=None,
        holds_age=checks.flag("hold_age", hold_age),
        exact_deaths=checks.flag("exact_deaths", exact_deaths),
    )
    return Fit(*fitted(panel, formula, transitions, method))
