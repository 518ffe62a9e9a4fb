"""Totals that count the step of death up to the exact time, where the model has a convention."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from ...model.support.types import Floats
from .histories import Transitions
from .microdata.amounts import Reading
from .path_totals import PathTotals
from .rounding import rounding_of


def to_exact_death(
    path: PathTotals, readings: Sequence[Reading], transitions: Transitions, lived: Floats
) -> tuple[PathTotals, Reading] | str | None:
    """The span, and the totals on the model's convention, if exact times are all that differs.

    It is a note if they only look like the cause. `lived[person]` is the share of the step of
    death that was lived.
    """
    dies = np.isfinite(lived)
    dies[transitions.censored] = False
    if not dies.any() or not path.certain[dies].all():
        return None
    options = list(product((path, *path.partial), readings))
    if any((span.matches(reading) == span.certain).all() for span, reading in options):
        return None
    last = (transitions.step + 1 == transitions.last[transitions.person]) & dies[transitions.person]
    whole, paid = np.zeros((2, transitions.people))
    whole[transitions.person[last]] = path.steps.parts[1, last]
    paid[transitions.person[last]] = path.steps.mean[last]
    slack, note = np.abs(whole) * rounding_of(lived[dies].round(10), np.inf), None
    for span, reading in options:
        gap, allowed = reading.totals - span.mean, span.allowance(reading) + slack
        # What the model pays for time in that step; the rest is a sum that is paid at death.
        for time in (paid, whole / 2, whole, 0):
            if (np.abs(gap + time - np.nan_to_num(lived) * whole) <= allowed)[span.certain].all():
                said = (
                    f"The totals of {path.name!r} count the step of death up to the exact time. "
                    "Each agrees with its path so, and is then tested with that step credited as "
                    "the model does. Amounts by age are not tested."
                )
                totals = np.where(dies, span.mean, reading.totals)
                return span, replace(reading, totals=totals, notes=(said,), entries=None)
        if (np.abs(gap) <= np.abs(whole) + allowed)[span.certain].all():
            note = (
                f"The totals of {path.name!r} differ from the paths' by less than the step of "
                "death earns. They may count it up to the exact time, which the model does not."
            )
    return note
