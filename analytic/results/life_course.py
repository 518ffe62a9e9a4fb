"""When things happen in a life: first entry to a set of states, last exit from it, and death."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...model.ages import Timeline
from ...model.arrays.schedule import whole_life
from ...model.chain import Model, require_model, space_of
from ...model.result import END_OF_FOLLOW_UP, Result, conventions_of, with_follow_up
from ...model.rewards import kinds as rewards
from ...model.rewards.time_terms import members, origin_share
from ...model.start import Start, resolve_start
from ...model.support import checks
from ...model.support.types import Floats
from .distribution import Distribution, pooled


@dataclass(frozen=True, eq=False, repr=False)
class LifeCourse(Result):
    """From `analytic.life_course`. Times run from each person's start.

    Attributes:
        risk: The chance of ever being in `states`.
        first_entry, last_exit: For those who ever are. Starting there is an entry at time 0;
            dying there, or the end of follow-up, is an exit.
        death: The time to death, or to the end of follow-up.
        causes: The chance of each way in which a life ends.
        prevalence: Columns age, state, survivors (as a share of the cohort) and prevalence.
    """

    states: tuple[str, ...]
    risk: float
    first_entry: Distribution
    last_exit: Distribution
    death: Distribution
    causes: "pd.Series[float]"
    prevalence: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """Columns: event, time, probability."""
        events = (self.first_entry, self.last_exit, self.death)
        frames = {
            each.measure: each.to_frame().rename(columns={"value": "time"}) for each in events
        }
        return pd.concat(frames, names=["event"]).reset_index(0).reset_index(drop=True)

    def _title(self) -> str:
        return f"The lifetime risk of {', '.join(self.states)} is {self.risk:.6g}"

    def _tables(self) -> list[pd.DataFrame]:
        rows = [
            {"time to": each.measure, "mean": each.mean, "variance": each.variance, "sd": each.sd}
            | {f"{q:.0%}": each.quantile(q) for q in (0.1, 0.5, 0.9)}
            for each in (self.first_entry, self.last_exit, self.death)
        ]
        return [pd.DataFrame(rows), self.causes.reset_index()]


def life_course(
    model: Model,
    states: checks.Names,
    *,
    start: Start = None,
    start_age: float | None = None,
    timing: str = "mid",
) -> LifeCourse:
    """Lifetime risk of `states`, the times of events, causes of death and prevalence by age.

    `timing` dates a move within its step, where `rewards.occupancy` would end the origin's time.
    """
    named = {"time": rewards.occupancy(states, timing=timing)}
    origin = resolve_start(require_model(model), start, start_age)
    schedule = whole_life(model, named)
    chosen, living = checks.names("states", states), len(model.phases)
    inside = members(Timeline.of(model), chosen)[space_of(model).state_of]
    here, P = inside[:living], schedule.P
    steps = model.steps[schedule.source]
    ends = schedule.ages + steps
    when = origin_share(Timeline.of(model), timing)[schedule.source, 0][:, space_of(model).state_of]
    when = schedule.ages[:, None] + when * steps[:, None]  # [row, to]: the age at each move

    never = np.ones((len(P), P.shape[2]))  # The chance of staying out of the set, after a move.
    never[:, inside] = 0
    for r in range(len(P) - 2, -1, -1):
        never[r, :living] *= P[r + 1] @ never[r + 1]

    events: dict[str, list[tuple[Floats, Floats]]] = {
        "first entry": [],
        "last exit": [],
        "death": [],
    }
    alive, causes = np.zeros(schedule.start.shape), np.zeros(len(model.absorbing) + 1)
    for first in np.flatnonzero(origin.shares.any(axis=1)):
        stocks = np.zeros((len(P) + 1, 2, living))  # Everyone, and those not yet in the set.
        stocks[first] = origin.shares[first], origin.shares[first] * ~here
        for r in range(first, len(P)):
            stocks[r + 1] = stocks[r] @ P[r, :, :living]
            stocks[r + 1, 1, here] = 0
        everyone, fresh, left = stocks[:-1, 0], stocks[:-1, 1], stocks[-1, 0]
        time, last = when - schedule.ages[first], ends[-1:] - schedule.ages[first]
        entering, leaving, moving = (
            np.einsum("ri,rij->rj", who, P) for who in (fresh, everyone * here, everyone)
        )
        events["first entry"] += [(time, entering * inside), (0 * last, stocks[first, 0] @ here)]
        events["last exit"] += [(time, leaving * never), (last, left @ here)]
        events["death"] += [(time[:, living:], moving[:, living:]), (last, left.sum())]
        alive += everyone
        causes += np.append(moving[:, living:].sum(axis=0), left.sum())

    conventions = with_follow_up(conventions_of(model, named, schedule, origin))
    found = []
    for name, parts in events.items():
        times, mass = (np.concatenate([np.ravel(part[k]) for part in parts]) for k in (0, 1))
        found.append(pooled(conventions, name, times, mass / (mass.sum() or 1)))
    risk = min(1.0, sum(float(np.sum(mass)) for _, mass in events["first entry"]))
    index = pd.Index([*model.absorbing, END_OF_FOLLOW_UP], name="end of life")
    ways = pd.Series(causes, index, name="probability")
    ways = ways if model.last_age in ("truncate", "drop") else ways.iloc[:-1]
    prevalence = _prevalence(model, schedule.ages, alive)
    return LifeCourse(conventions, chosen, risk, found[0], found[1], found[2], ways, prevalence)


def _prevalence(model: Model, ages: Floats, alive: Floats) -> pd.DataFrame:
    by_state = np.add.reduceat(alive, space_of(model).entry, axis=1)
    total = by_state.sum(axis=1, keepdims=True)
    kept = total[:, 0] > np.where(ages > model.ages[-1], 1e-12, 0)
    index = pd.MultiIndex.from_product([ages[kept], model.states], names=["age", "state"])
    columns = {"survivors": by_state[kept], "prevalence": by_state[kept] / total[kept]}
    return pd.DataFrame({name: v.ravel() for name, v in columns.items()}, index).reset_index()
