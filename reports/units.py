"""The unit of each measure, for axes and sentences. Ages are taken to be in years."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..analytic.numerics.solution import step_moments
from ..model.arrays.schedule import Schedule
from ..model.chain import Model
from ..model.rewards.algebra import Reward, parts_of
from ..model.rewards.loss_terms import LifeLost
from ..model.rewards.time_terms import Occupancy, Prevalence
from ..model.rewards.transition_terms import Crossing, TransitionValue
from ..model.support import checks
from ..model.support.types import Bools, Floats

Units = Mapping[str, str] | None
COUNT = "number"


def stated(units: Units) -> dict[str, str]:
    """The units that a user gave."""
    return checks.mapping("units", units, "{'cost': 'dollars'}")


def time_unit(model: Model) -> str:
    """Years, unless the model has stages and no ages."""
    return "years" if len(model.ages) > 1 else "time units"


def reward_units(model: Model, measures: Mapping[str, Reward], given: Units) -> dict[str, str]:
    """Those `given`, and for other measures what their rewards make plain."""

    def unit(reward: Reward) -> str:
        terms = [part.term for part in parts_of(reward)]
        if any(abs(part.scale) > 1 for part in parts_of(reward)):
            return ""
        if all(isinstance(term, Occupancy | Prevalence | LifeLost) for term in terms):
            return time_unit(model)
        counts = (
            isinstance(t, Crossing)
            or (isinstance(t, TransitionValue) and t.describe().startswith("moves"))
            for t in terms
        )
        return COUNT if all(counts) else ""

    return {name: unit(reward) for name, reward in measures.items()} | stated(given)


def _staying(schedule: Schedule) -> tuple[Floats, Bools]:
    """What each measure earns `[measure, row, state]` by staying, as a share of the step."""
    phases = np.arange(schedule.P.shape[1])
    steps = schedule.model.steps[schedule.source][:, None]
    earned = step_moments(schedule, 3)[0][:, :, phases, phases] / steps
    return earned, np.broadcast_to(~schedule.final[:, None], earned.shape[1:])


def schedule_units(schedule: Schedule, given: Units) -> dict[str, str]:
    """Those `given`, and time for each measure that earns part or all of the time of a stay."""
    earned = _staying(schedule)[0]
    later = ~schedule.start.any(axis=1)  # A first step may hold a sum paid at the start.
    earns = (earned[:, later] if later.any() else earned).any(axis=(1, 2))
    timed = ((earned >= 0) & (earned <= 1 + 1e-9)).all(axis=(1, 2)) & earns
    unit = time_unit(schedule.model)
    found = {name: unit * bool(t) for name, t in zip(schedule.names, np.ravel(timed), strict=True)}
    return found | stated(given)


def splits_life(schedule: Schedule) -> bool:
    """Whether the first two measures add up to the length of life."""
    earned, counted = _staying(schedule)
    both = earned[:2].sum(axis=0)[counted]
    return len(earned) > 1 and both.size > 0 and np.allclose(both, 1)


def with_unit(label: str, unit: str | None) -> str:
    """An axis label."""
    return f"{label} ({unit})" if unit else label


def squared(unit: str | None) -> str:
    """The unit of a variance."""
    if not unit or unit == COUNT:
        return ""
    return f"{unit}²" if unit.isalpha() else f"{unit}, squared"


def by_unit(measures: Sequence[str], units: Mapping[str, str]) -> list[list[str]]:
    """The measures in groups that can share an axis."""
    groups: dict[str, list[str]] = {}
    for name in measures:
        groups.setdefault(units.get(name, ""), []).append(name)
    return list(groups.values())
