"""Simulated people one by one: their totals, and their states by age."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...model.arrays.schedule import for_cohort
from ...model.chain import Model, require_model, space_of
from ...model.result import conventions_of
from ...model.rewards.algebra import Measures
from ...model.rewards.kinds import resolve_measures
from ...model.start import Start, resolve_start
from ...model.support.limits import require_memory
from ...model.support.types import Floats, Ints
from ..kernels.alias_tables import mean_steps
from ..kernels.fixed_rewards import count_steps, list_states
from ..plan import Plan, Walker
from ..runner import Run


def stream_lives(
    model: Model,
    measures: Measures = None,
    *,
    n: int,
    start: Start = None,
    start_age: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
) -> Iterator[pd.DataFrame]:
    """The rows of `lives` a chunk at a time, for more lives than fit in memory."""
    named = resolve_measures(require_model(model), measures)
    run = Run.of(n, seed, threads)
    origin = resolve_start(model, start, start_age)
    schedule = for_cohort(model, named, origin.shares)
    conventions = conventions_of(model, named, schedule, origin, run.seed)
    chunks = run.reduce(Plan(schedule), lambda batch: batch.values, by_person=True)

    def frames() -> Iterator[pd.DataFrame]:
        done = 0
        for values in chunks:
            index = pd.RangeIndex(done, done + values.shape[1], name="person")
            frame = pd.DataFrame(values.T, index, list(named), copy=False)
            frame.attrs.update(seed=run.seed, conventions=str(conventions))
            done = index.stop
            yield frame

    return frames()


def lives(
    model: Model,
    measures: Measures = None,
    *,
    n: int,
    start: Start = None,
    start_age: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
) -> pd.DataFrame:
    """The lives of `simulate`, with a row for each person and a column for each measure.

    A person's life depends only on the seed and on their number. The frame's `attrs` hold the
    "seed" and the "conventions".
    """
    named = resolve_measures(require_model(model), measures)
    require_memory(
        16.0 * Run.of(n, seed, threads).n * len(named),
        f"A table of {n:,.0f} lives",
        "Use microsim.simulate for statistics, or microsim.stream_lives to write them to a file.",
    )
    frames = stream_lives(
        model, named, n=n, start=start, start_age=start_age, seed=seed, threads=threads
    )
    return pd.concat(frames)


@dataclass(frozen=True)
class Paths:
    """States at each exact age, person after person, from the start to after the last step."""

    person: Ints
    step: Ints  # Counted from the model's first age.
    state: Ints  # Among the living and absorbing states.


@dataclass(frozen=True)
class Tracer:
    """Lists the paths of a range of people."""

    model: Model
    walker: Walker

    def __call__(self, seed: int, first: int, n: int) -> Paths:
        log, spell = self.walker.log(seed, first, n), self.walker.events.spell
        lengths, first_row = np.ones(n, dtype=np.int64), np.empty(n, dtype=np.int64)
        count_steps(log, spell, lengths)
        begins, phases = lengths.cumsum() - lengths, np.empty(lengths.sum(), dtype=np.int64)
        list_states(log, spell, begins.copy(), first_row, phases)
        step = np.arange(len(phases)) + np.repeat(first_row - begins, lengths)
        return Paths(
            np.repeat(np.arange(first, first + n), lengths),
            step,
            space_of(self.model).state_of[phases],
        )


def exact_age(model: Model, step: Ints) -> Floats:
    """The age at which a step begins, going on past the model's last."""
    row = np.minimum(step, len(model.ages) - 1)
    return model.ages[row] + (step - row) * model.steps[-1]  # type: ignore[no-any-return]


def stream_histories(
    model: Model,
    *,
    n: int,
    start: Start = None,
    start_age: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
) -> Iterator[pd.DataFrame]:
    """The rows of `histories` a chunk of people at a time."""
    run = Run.of(n, seed, threads)
    origin = resolve_start(require_model(model), start, start_age)
    walker, names = Walker.of(model, origin.shares), pd.Index(model.states + model.absorbing)
    conventions = f"last age: {model.last_age}; start: {origin.label}; seed: {run.seed}"

    def tabulate(paths: Paths) -> pd.DataFrame:
        ages, states = exact_age(model, paths.step), pd.Categorical.from_codes(paths.state, names)
        frame = pd.DataFrame({"person": paths.person, "age": ages, "state": states})
        frame.attrs.update(seed=run.seed, conventions=conventions)
        return frame

    return map(tabulate, run.map(Tracer(model, walker), walker.chunk // 8 + 1))


def histories(
    model: Model,
    *,
    n: int,
    start: Start = None,
    start_age: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
) -> pd.DataFrame:
    """Columns person, age and state: where each person of `lives` is at each exact age.

    A person's last row is their absorbing state at the end of the step in which they died, or
    their living state where follow-up ends. The frame's `attrs` hold the "seed".
    """
    frames = stream_histories(
        model, n=n, start=start, start_age=start_age, seed=seed, threads=threads
    )
    require_memory(
        36 * n * mean_steps(model, resolve_start(model, start, start_age).shares),
        f"The histories of {n:,.0f} lives",
        "Ask for fewer, or use microsim.stream_histories to write them to a file.",
    )
    return pd.concat(frames, ignore_index=True)
