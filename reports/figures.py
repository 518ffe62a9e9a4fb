"""Figures of results. Each function returns a matplotlib Figure.

These arguments recur.

ax: Where to draw: an axes, or one for each panel. By default a new figure is made.
units: The unit of each measure, for the axes. Measures of time are otherwise taken to be in
    years, where the result shows that they are time.
"""

from matplotlib.figure import Figure

from ..analytic import Joint
from ..microsim import Cohort
from . import plot_joint
from .canvas import Target, compose
from .units import Units

__all__ = ["agreement", "joint"]


def joint(joint: Joint, ax: Target = None, *, units: Units = None) -> Figure:
    """d(h,u) with its contours, lines of equal age at death and the point of means. One panel."""
    return compose(plot_joint.joint(joint, units), ax)


def agreement(joint: Joint, cohort: Cohort, ax: Target = None, *, units: Units = None) -> Figure:
    """The exact d(h,u), the simulated one, and their standardised residuals. Three panels."""
    return compose(plot_joint.agreement(joint, cohort, units), ax)
