"""Whether two models can be compared transition by transition."""

from collections.abc import Mapping

import numpy as np

from .chain import AGE_TOLERANCE, Model, lengthened
from .populations.scaling import REPEATED
from .support.errors import InputError, quoted


def written_alike(models: Mapping[str, Model]) -> dict[str, Model]:
    """With every open last step repeated as far as `Model.scaled` has repeated that of any."""
    ends = [m.ages[-1] for m in models.values() if any(REPEATED in note for note in m.notes)]
    return {
        name: lengthened(model, max(ends)) if ends and model.time == "discrete" else model
        for name, model in models.items()
    }


def require_alike(a: Model, b: Model, *, durations: bool = True) -> None:
    """Refuse two models whose states, ages, last-age rules or, if asked, `durations` differ."""
    if a.time != b.time:
        raise InputError(
            "One of the two models is in continuous time, and the other in steps. Give both the "
            "same, as with model.discretize()."
        )
    for what in ("states", "absorbing", *["phases"] * durations):
        if getattr(a, what) != getattr(b, what):
            raise InputError(
                f"The two models have different states: {quoted(getattr(a, what))} and "
                f"{quoted(getattr(b, what))}. Give both the same states, in the same order."
            )
    same = len(a.ages) == len(b.ages) and np.abs(a.ages - b.ages).max() <= AGE_TOLERANCE
    if not same or abs(a.steps[-1] - b.steps[-1]) > AGE_TOLERANCE:
        spans = (
            f"{len(m.ages)} steps from {m.ages[0]:g} to {m.ages[-1] + m.steps[-1]:g}"
            for m in (a, b)
        )
        raise InputError(
            f"The two models have different ages: {' and '.join(spans)}. Give both the same ages."
        )
    if a.last_age != b.last_age:
        raise InputError(
            f"The two models have different last-age rules, {a.last_age!r} and {b.last_age!r}. "
            "Choose one, as in b.replace(last_age=a.last_age)."
        )
