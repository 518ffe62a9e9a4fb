"""What a reward's factor, windows, discounting and horizon multiply each step by."""

import math

import numpy as np

from ..ages import Timeline
from ..chain import AGE_TOLERANCE
from ..rewards.algebra import ALWAYS, Part, StepRewards
from ..support.errors import warn
from ..support.types import Bools, Floats, Ints
from .durations import within_durations


def step_discount(part: Part, steps: Floats) -> tuple[Floats, Floats]:
    """The discount within each step, on what is credited to the state left and on the rest."""
    lags = {"start": (0, 0), "mid": (0.5, 0.5), "end": (1, 1), "trapezoid": (0, 1)}
    early, late = lags[part.discount_at]
    return (1 + part.rate) ** -(early * steps), (1 + part.rate) ** -(late * steps)


def weighted(
    part: Part, whole: StepRewards, timeline: Timeline, rows: Ints, elapsed: Floats | None
) -> list[tuple[StepRewards, Floats | None]]:
    """A part's rewards with the weights `[row, from, to]` that it gives them; None is 1.

    The two ends of a step can differ in discount and duration,
    so the share of the state arrived in is corrected.
    """
    factor = _factor(part, timeline, rows, elapsed)
    if part.discount_at == "start" and part.durations == ALWAYS:
        return [(whole, factor)]
    model = timeline.model
    early, late = step_discount(part, timeline.steps[rows, None, None])
    if factor is not None:
        early, late = early * factor, late * factor
    inside = (
        np.ones(model.P.shape[2]) if part.durations == ALWAYS else within_durations(model, part)
    )
    leaving = inside[: len(model.phases), None]
    arrival = part.term.on_arrival(timeline)
    if arrival is None:
        return [(whole, late * leaving)]
    return [(whole, early * leaving), (arrival, late * inside - early * leaving)]


def _factor(part: Part, timeline: Timeline, rows: Ints, elapsed: Floats | None) -> Floats | None:
    """What the part is multiplied by in each row, as `[row, 1, 1]`; None if by 1 throughout."""
    windowed = part.window != ALWAYS
    if part.scale == 1 and not windowed and elapsed is None:
        return None
    factor = np.full(len(rows), part.scale)
    if windowed:
        inside = _inside(timeline.ages, timeline.steps, *part.window, "The window's end at age")
        if not inside.any():
            warn(f"No step of the model lies inside the window of '{part.describe()}'.")
        factor *= inside[rows]
    if elapsed is not None:
        factor *= (1 + part.rate) ** -elapsed
        factor *= _inside(elapsed, timeline.steps[rows], -math.inf, part.horizon, "The horizon of")
    return factor[:, None, None]


def _inside(begins: Floats, steps: Floats, low: float, high: float, what: str) -> Bools:
    """Which steps lie wholly between `low` and `high`."""
    begins, ends = begins + AGE_TOLERANCE, begins + steps - AGE_TOLERANCE
    for edge in (low, high):
        if ((begins < edge) & (edge < ends)).any():
            warn(f"{what} {edge:g} falls inside a step, and that step is not counted.")
    return (begins >= low) & (ends <= high)
