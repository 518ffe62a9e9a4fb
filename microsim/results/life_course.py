"""When things happen in simulated lives."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...model.chain import Model, require_model, space_of
from ...model.result import END_OF_FOLLOW_UP, Conventions, Result, with_follow_up
from ...model.rewards import kinds as rewards
from ...model.start import Start, resolve_start
from ...model.support import checks
from ...model.support.types import Bools, Floats
from ..plan import Batch, Walker
from ..runner import Run
from ..sums import Table, distinct, weights
from .frequencies import Frequencies
from .lives import Tracer, exact_age

_EVENTS = ("first entry", "last exit", "death")


@dataclass(frozen=True, eq=False, repr=False)
class LifeCourse(Result):
    """From `microsim.life_course`: `analytic.LifeCourse` as found in `n` simulated lives."""

    n: int
    states: tuple[str, ...]
    risk: float
    first_entry: Frequencies
    last_exit: Frequencies
    death: Frequencies
    causes: "pd.Series[float]"
    prevalence: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """Columns: event, time, probability."""
        frames = [
            pd.DataFrame({"event": e.measure, "time": e.values, "probability": e.probabilities})
            for e in (self.first_entry, self.last_exit, self.death)
        ]
        return pd.concat(frames, ignore_index=True)

    def _title(self) -> str:
        return (
            f"A share of {self.risk:.6g} of {self.n:,} lives were ever in {', '.join(self.states)}"
        )

    def _tables(self) -> list[pd.DataFrame]:
        events = (self.first_entry, self.last_exit, self.death)
        times = pd.DataFrame(
            [(e.measure, e.mean, e.sd) for e in events], columns=["time to", "mean", "sd"]
        )
        return [times, self.causes.reset_index()]


@dataclass(frozen=True)
class _Observer:
    """Counts the times of events, the ends of lives, and the living by age and state."""

    tracer: Tracer
    inside: Bools
    timing: str

    def __call__(self, seed: int, first: int, n: int) -> list[Batch]:
        model, paths = self.tracer.model, self.tracer(seed, first, n)
        opens = np.append(True, np.diff(paths.person) > 0)
        closes = np.append(opens[1:], True)
        age, dead = exact_age(model, paths.step), paths.state >= len(model.states)
        began = age[opens][paths.person - first]
        # Each row's state was reached this long before the row's age.
        row = np.minimum(paths.step - 1, len(model.ages) - 1)
        mid = np.where(dead, model.steps[row] - model.ax[row], model.steps[row] / 2)
        early = {"start": 0 * mid, "mid": mid, "end": model.steps[row]}[self.timing]
        reached = np.where(opens, 0, age - early - began)

        rows = np.flatnonzero(self.inside[paths.state])
        changes = np.diff(paths.person[rows]) > 0
        entry, stay = (
            rows[np.append(*ends)[: len(rows)]] for ends in ((True, changes), (changes, True))
        )
        leaves = np.where(
            closes[stay], (age - began)[stay], reached[np.minimum(stay + 1, len(age) - 1)]
        )
        death = np.where(dead, reached, age - began)[closes]
        end = np.where(dead, paths.state - len(model.states), len(model.absorbing))[closes]
        alive = np.bincount((paths.step * len(model.states) + paths.state)[~closes])
        cells = np.flatnonzero(alive)
        found = [_count(values) for values in (reached[entry], leaves, death, end * 1.0)]
        return [*found, Batch(cells[None].astype(float), alive[cells].astype(float))]


def _count(values: Floats) -> Batch:
    points, counts = np.unique(values, return_counts=True)
    return Batch(points[None], counts.astype(float))


def life_course(
    model: Model,
    states: checks.Names,
    *,
    n: int = 1_000_000,
    start: Start = None,
    start_age: float | None = None,
    timing: str = "mid",
    seed: int | None = None,
    threads: int | None = None,
) -> LifeCourse:
    """`analytic.life_course`, observed in the lives of `microsim.histories`."""
    rewards.occupancy(states, timing=timing)
    chosen, run = checks.names("states", states), Run.of(n, seed, threads)
    origin = resolve_start(require_model(model), start, start_age)
    inside = np.zeros(len(model.states) + len(model.absorbing), dtype=np.bool_)
    inside[[space_of(model).index(state) for state in chosen]] = True
    walker = Walker.of(model, origin.shares)
    tables = [Table() for _ in range(5)]
    for found in run.map(_Observer(Tracer(model, walker), inside, timing), walker.chunk // 4 + 1):
        for table, batch in zip(tables, found, strict=True):
            table.add(batch)
    counted = [table.whole() or distinct(np.zeros((1, 0)), np.zeros(0)) for table in tables]
    notes = model.notes + origin.notes
    conventions = with_follow_up(Conventions(timing, model.last_age, origin.label, run.seed, notes))
    entry, leaving, death = (
        Frequencies(conventions, name, batch.values[0], weights(batch))
        for name, batch in zip(_EVENTS, counted, strict=False)
    )
    ways = [*model.absorbing, *[END_OF_FOLLOW_UP] * (model.last_age in ("truncate", "drop"))]
    ends = np.bincount(counted[3].values[0].astype(int), weights(counted[3]), len(ways))
    causes = pd.Series(ends / run.n, pd.Index(ways, name="end of life"), name="probability")

    step, state = np.divmod(counted[4].values[0].astype(int), len(model.states))
    steps, row = np.unique(step, return_inverse=True)
    alive = np.zeros((len(steps), len(model.states)))
    alive[row, state] = weights(counted[4])
    columns = {
        "age": exact_age(model, steps).repeat(len(model.states)),
        "state": list(model.states) * len(steps),
        "survivors": alive.ravel() / run.n,
        "prevalence": (alive / alive.sum(axis=1, keepdims=True)).ravel(),
    }
    risk = float(entry.counts.sum()) / run.n
    return LifeCourse(
        conventions, run.n, chosen, risk, entry, leaving, death, causes, pd.DataFrame(columns)
    )
