"""When things happen in simulated lives."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...model.arrays.problem import Problem
from ...model.chain import Model, space_of
from ...model.result import END_OF_FOLLOW_UP, Conventions, Result, with_follow_up
from ...model.rewards import kinds as rewards
from ...model.start import Start
from ...model.support import checks
from ...model.support.types import Bools, Floats, Timing
from ..plan import Batch, PathSampler
from ..runner import Run
from ..sums import OutcomeCounts, distinct, weights
from .frequencies import Frequencies
from .lives import PathLister, exact_age

_EVENTS = ("first entry", "last exit", "death")


@dataclass(frozen=True, eq=False, repr=False)
class LifeCourse(Result):
    """The life course of simulated people, from `microsim.life_course`.

    Attributes:
        n: The number of lives.
        states: The set of states.
        risk: The share who were ever in it.
        first_entry: The time from the start to first entry, among those people.
        last_exit: Their time to last exit.
        death: Everybody's time to death, or to the end of follow-up.
        causes: The share of lives that ended in each way.
        prevalence: The columns age, state, survivors (as a share of the cohort) and prevalence.
        conventions: The timing, last-age rule, start, seed and notes behind the result.

    Examples:
        >>> from mcwr import Model, microsim
        >>> model = Model([[0.7, 0.2, 0.1], [0.3, 0.5, 0.2]], states=["H", "U"])
        >>> course = microsim.life_course(model, "U", n=100_000, seed=1)
        >>> round(course.first_entry.mean)
        3
    """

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
class _EventCounter:
    """Counts the times of events, the ends of lives, and the living by age and state."""

    lister: PathLister
    inside: Bools
    timing: str

    def __call__(self, seed: int, first: int, n: int) -> list[Batch]:
        model, paths = self.lister.model, self.lister(seed, first, n)
        opens = np.append(True, np.diff(paths.person) > 0)
        closes = np.append(opens[1:], True)
        age, dead = exact_age(model, paths.step), paths.state >= len(model.states)
        began = age[opens][paths.person - first]
        # Each row's state was reached this long before the row's age.
        row = np.minimum(paths.step - 1, len(model.ages) - 1)
        mid = np.where(dead, model.steps[row] - model.ax[row], model.steps[row] / 2)
        early = {"start": np.zeros_like(mid), "mid": mid, "end": model.steps[row]}[self.timing]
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
    n: float = 1_000_000,
    start: Start = None,
    start_age: float | None = None,
    timing: Timing = "mid",
    seed: int | None = None,
    threads: int | None = None,
) -> LifeCourse:
    """`analytic.life_course`, observed in the lives of `microsim.histories`.

    Args:
        model: The Markov chain, from `mcwr.Model`, a `from_*` function or a reader.
        states: The set of living states whose risk and times are wanted.
        n: The number of lives.
        start: Who is in the cohort: a state; "stable", the mix that survivors would settle into;
            shares by state, as in `{"H": 0.9, "U": 0.1}`; or shares by age and state, as in
            `{(50, "H"): 0.6, (60, "U"): 0.4}`. By default the model's prevalence if it has one, and
            otherwise its first state.
        start_age: The age at which the cohort starts. By default the model's first.
        timing: Dates a transition within its step: at its end ("start"), in its middle ("mid") or
            at its beginning ("end"), where `rewards.occupancy` would end the origin's time.
        seed: Makes the run repeatable. By default one is picked, which the result reports.
        threads: How many threads simulate; by default one for each processor. It changes no result.

    Returns:
        The lifetime risk, the times of events, the causes of death and prevalence by age.

    Raises:
        InputError: If an argument does not fit the model, or the work would not fit in memory.

    Examples:
        >>> from mcwr import Model, microsim
        >>> model = Model([[0.7, 0.2, 0.1], [0.3, 0.5, 0.2]], states=["H", "U"])
        >>> course = microsim.life_course(model, "U", n=100_000, seed=1)
        >>> round(course.risk, 1)
        0.7
    """
    problem = Problem.of(model, rewards.occupancy(states, timing=timing), start, start_age)
    chosen, run, mix = checks.names("states", states), Run.of(n, seed, threads), problem.mix
    inside = np.zeros(len(model.states) + len(model.absorbing), dtype=np.bool_)
    inside[[space_of(model).index(state) for state in chosen]] = True
    sampler = PathSampler.of(model, mix.shares)
    tables = [OutcomeCounts() for _ in range(5)]
    for found in run.map(
        _EventCounter(PathLister(model, sampler), inside, timing), sampler.chunk // 4 + 1
    ):
        for table, batch in zip(tables, found, strict=True):
            table.add(batch)
    counted = [table.whole() or distinct(np.zeros((1, 0)), np.zeros(0)) for table in tables]
    notes = model.notes + mix.notes
    conventions = with_follow_up(Conventions(timing, model.last_age, mix.label, run.seed, notes))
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
