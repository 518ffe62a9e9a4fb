"""The checks on a model's ages, durations and ax."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from .support import checks, frames, labels
from .support.errors import InputError, located, warn
from .support.limits import MAX_AGES
from .support.types import Floats, frozen


def age_steps(
    ages: Iterable[float] | None, step: float | None, count: int
) -> tuple[Floats, Floats]:
    """Checked ages and step lengths. Without `ages` there are `count`, from 0."""
    last = None if step is None else checks.positive("step", step)
    if ages is None:
        ages = np.arange(count) * (last or 1.0)
    if isinstance(ages, str) or not isinstance(ages, Iterable):
        raise InputError(f"ages must be a list such as range(50, 111), not {ages!r}.")
    starts = checks.numbers("ages", list(ages))
    if isinstance(ages, set | frozenset):
        starts.sort()
    checks.whole("The number of ages", len(starts), 1, MAX_AGES)
    if starts.ndim != 1 or not np.isfinite(starts).all():
        raise InputError("ages must be a flat list of finite numbers, one for each step.")
    steps = np.diff(starts)
    if (steps <= 0).any():
        at = int(np.argmax(steps <= 0))
        raise InputError(
            f"ages must increase, but {starts[at + 1]:g} follows {starts[at]:g}. "
            "Sort them, and give each once."
        )
    steps = np.append(steps, last or (steps[-1] if len(steps) else 1.0))
    # Differences of ages such as 50 + k/12 carry round-off, so that the steps would have
    # no common unit.
    distinct, which = np.unique(steps, return_inverse=True)
    simple = np.array([float(Fraction(width).limit_denominator(10_000)) for width in distinct])
    steps = np.where(np.abs(simple - distinct) < 1e-9 * distinct, simple, distinct)[which]
    return frozen(starts), frozen(steps)


def checked_durations(durations: Sequence[int] | None, states: Sequence[str]) -> tuple[int, ...]:
    if durations is None:
        return (1,) * len(states)
    counts = labels.by_states("durations", durations, states)
    if counts.shape != (len(states),):
        raise InputError(
            f"durations must list one count for each of the {len(states)} living states."
        )
    return tuple(checks.whole("Each of durations", count, 1) for count in counts.tolist())


@dataclass(frozen=True)
class KeptAx:
    """An `ax` that `Model.replace` hands on, and of which the user needs no second warning."""

    values: Floats


def checked_ax(ax: ArrayLike | KeptAx | None, ages: Floats, steps: Floats) -> Floats:
    if ax is None:
        return frozen(steps / 2)
    lived = (
        ax.values
        if isinstance(ax, KeptAx)
        else checks.numbers("ax", labels.by_ages("ax", frames.as_series(ax), ages))
    )
    if lived.shape not in ((), ages.shape):
        raise InputError(f"ax has shape {lived.shape}. Give one number, or {len(ages)}, by age.")
    lived = np.broadcast_to(lived, ages.shape)
    bad = np.flatnonzero(~((lived >= 0) & (lived <= steps * (1 + 1e-9))))
    if len(bad):
        raise located(
            "ax does not fit in its step.",
            [f"age {ages[at]:g}: {lived[at]:g} in a step of {steps[at]:g}" for at in bad[:5]],
            "Give the time that those who die live in the step, in the unit of the ages.",
            len(bad),
        )
    # The last step may be open, with an ax that is a life expectancy.
    wide = np.flatnonzero(steps[: max(len(steps) - 1, 1)] >= 2)
    small = lived[wide].any() and (lived[wide] <= np.minimum(1, 0.3 * steps[wide])).all()
    if small and not isinstance(ax, KeptAx):
        given, step = lived[wide[-1]], steps[wide[-1]]
        warn(
            f"ax is {given:g} in a step of {step:g}, which looks like a fraction of the step. It "
            "is taken as a time, in the unit of the ages. If it is a fraction, multiply it by "
            f"the step: {given * step:g}."
        )
    return frozen(np.minimum(lived, steps))
