"""Figures of results. Each function returns a matplotlib Figure.

These arguments recur.

ax: Where to draw: an axes, or one for each panel. By default a new figure is made.
units: The unit of each measure, for the axes. Without it, a measure is labelled in years where
    the result shows that it is time.
"""

from collections.abc import Mapping

from matplotlib.figure import Figure

from ... import analytic, compare, microsim
from ...model.chain import Model
from ...model.support.checks import Names
from ..units import Units
from . import plot_joint, plot_model, plot_results
from .canvas import Target, compose

__all__ = [
    "agreement",
    "by_age",
    "convergence",
    "decomposition",
    "distribution",
    "joint",
    "life_course",
    "margins",
    "methods",
    "populations",
    "sensitivity",
    "states",
    "transitions",
    "uncertainty",
    "variance_components",
]


def joint(joint: analytic.Joint, ax: Target = None, *, units: Units = None) -> Figure:
    """d(h,u) with its contours, lines of equal age at death and the point of means. One panel."""
    return compose(plot_joint.joint(joint, units), ax)


def agreement(
    joint: analytic.Joint, cohort: microsim.Cohort, ax: Target = None, *, units: Units = None
) -> Figure:
    """The exact d(h,u), the simulated one, and their standardised residuals. Three panels."""
    return compose(plot_joint.agreement(joint, cohort, units), ax)


def margins(joint: analytic.Joint, ax: Target = None, *, units: Units = None) -> Figure:
    """The distributions of the two measures and of their sum. Three panels."""
    return compose(plot_joint.margins(joint, units), ax)


def distribution(
    result: analytic.Distribution, ax: Target = None, *, units: Units = None
) -> Figure:
    """The distribution of one measure, with its mean, median and middle 80%. One panel."""
    return compose(plot_joint.distribution(result, units), ax)


def life_course(result: analytic.LifeCourse, ax: Target = None) -> Figure:
    """The times of events and prevalence by age, and a third panel if lives end in several ways."""
    return compose(plot_joint.life_course(result), ax)


def by_age(
    moments: analytic.Moments,
    ax: Target = None,
    *,
    measures: Names | None = None,
    states: Names | None = None,
    units: Units = None,
) -> Figure:
    """Mean, SD, CV and skewness by starting age. Four panels.

    Args:
        measures: By default up to six that have the unit of the first.
        states: The starting states. By default all if they are few, and else the first.
    """
    return compose(plot_model.by_age(moments, measures, states, units), ax)


def transitions(model: Model, ax: Target = None) -> Figure:
    """The probability of each move by age: a panel for each living state, or one if no ages."""
    return compose(plot_model.transitions(model), ax)


def states(model: Model, ax: Target = None) -> Figure:
    """The state diagram, with wider arrows for likelier moves. One panel."""
    return compose(plot_model.states(model), ax)


def variance_components(
    summary: analytic.Summary, ax: Target = None, *, units: Units = None
) -> Figure:
    """Each variance by trajectory and by starting group, in two panels.

    If the first two measures have the same unit, a third splits the variance of their sum.
    """
    return compose(plot_results.variance_components(summary, units), ax)


def convergence(result: compare.Convergence, ax: Target = None, *, units: Units = None) -> Figure:
    """Error against the number of lives on log scales, with its band. A panel for each measure."""
    return compose(plot_results.convergence(result, units), ax)


def methods(result: compare.Methods, ax: Target = None, *, units: Units = None) -> Figure:
    """Means and SDs by each method, as dot plots. Two panels."""
    return compose(plot_results.methods(result, units), ax)


def populations(
    summaries: Mapping[str, analytic.Summary],
    ax: Target = None,
    *,
    measures: Names | None = None,
    units: Units = None,
) -> Figure:
    """Dot plots of labelled populations' means and SDs. Two panels; `measures` as in `by_age`."""
    return compose(plot_results.populations(summaries, measures, units), ax)


def sensitivity(
    result: analytic.Sensitivity,
    ax: Target = None,
    *,
    measure: str | None = None,
    statistic: str = "mean",
) -> Figure:
    """The largest elasticities to moves, by default for the first measure.

    Two panels: over all ages, and by age. A model without ages has only the first.
    """
    return compose(plot_results.sensitivity(result, measure, statistic), ax)


def decomposition(
    result: analytic.Decomposition, ax: Target = None, *, units: Units = None
) -> Figure:
    """The largest contributions to a difference. Panels as in `sensitivity`."""
    return compose(plot_results.decomposition(result, units), ax)


def uncertainty(
    result: analytic.Uncertainty, ax: Target = None, *, n: int = 1_000_000, units: Units = None
) -> Figure:
    """Intervals for means and SDs, and the three kinds of spread for `n` lives. Two panels."""
    return compose(plot_results.uncertainty(result, n, units), ax)
