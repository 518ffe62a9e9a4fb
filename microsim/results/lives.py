"""Simulated people one by one: their totals, and their states by age."""

from collections.abc import Iterator

import pandas as pd

from ...model.arrays.problem import Problem
from ...model.chain import Model
from ...model.rewards.algebra import Measures
from ...model.start import Start
from ...model.support.errors import InputError
from ...model.support.limits import require_memory
from ...model.support.types import Ints
from ..plan import Plan
from ..runner import Run
from ..sampling import Populations


def _labelled(populations: Populations, codes: Ints) -> "pd.Categorical[str]":
    return pd.Categorical.from_codes(codes, pd.Index(populations.labels))


def stream_lives(
    model: Model,
    measures: Measures = None,
    *,
    n: float,
    start: Start = None,
    start_age: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
) -> Iterator[pd.DataFrame]:
    """The rows of `lives` a chunk at a time, for more lives than fit in memory.

    Args:
        model: The Markov chain, from `mcwr.Model`, a `from_*` function or a reader.
        measures: A mapping from names to rewards, or one reward. By default, time in each living
            state and "total".
        n: The number of lives.
        start: Who is in the cohort: a state; "stable", the mix that survivors would settle into;
            shares by state, as in `{"H": 0.9, "U": 0.1}`; or shares by age and state, as in
            `{(50, "H"): 0.6, (60, "U"): 0.4}`. By default the model's prevalence if it has one, and
            otherwise its first state.
        start_age: The age at which the cohort starts. By default the model's first.
        seed: Makes the run repeatable. By default one is picked, which the result reports.
        threads: How many threads simulate; by default one for each processor. It changes no result.

    Returns:
        An iterator of data frames.

    Raises:
        InputError: If an argument does not fit the model, or the work would not fit in memory.

    Examples:
        >>> from mcwr import Model, microsim
        >>> model = Model([[0.7, 0.2, 0.1], [0.3, 0.5, 0.2]], states=["H", "U"])
        >>> sum(map(len, microsim.stream_lives(model, n=100_000, seed=1)))
        100000
    """
    problem = Problem.of(model, measures, start, start_age)
    return _stream_lives(problem, Run.of(n, seed, threads))


def _stream_lives(problem: Problem, run: Run) -> Iterator[pd.DataFrame]:
    plan, named, conventions = Plan(problem), problem.names, problem.conventions(run.seed)
    if plan.populations.labels and "population" in named:
        raise InputError(
            "The lives of a mixture have a column 'population', so give that measure another name."
        )
    chunks = run.reduce(plan, lambda batch: (batch.values, batch.population), by_person=True)

    def frames() -> Iterator[pd.DataFrame]:
        done = 0
        for values, population in chunks:
            index = pd.RangeIndex(done, done + values.shape[1], name="person")
            frame = pd.DataFrame(values.T, index, list(named), copy=False)
            if population is not None:
                frame["population"] = _labelled(plan.populations, population)
            frame.attrs.update(seed=run.seed, conventions=str(conventions))
            done = index.stop
            yield frame

    return frames()


def lives(
    model: Model,
    measures: Measures = None,
    *,
    n: float,
    start: Start = None,
    start_age: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
) -> pd.DataFrame:
    """The lives of `simulate`, one by one.

    A person's life depends only on the seed and on their number, unless a measure has a window of
    durations: those lives are other people than the ones in `histories`.

    Args:
        model: The Markov chain, from `mcwr.Model`, a `from_*` function or a reader.
        measures: A mapping from names to rewards, or one reward. By default, time in each living
            state and "total".
        n: The number of lives.
        start: Who is in the cohort: a state; "stable", the mix that survivors would settle into;
            shares by state, as in `{"H": 0.9, "U": 0.1}`; or shares by age and state, as in
            `{(50, "H"): 0.6, (60, "U"): 0.4}`. By default the model's prevalence if it has one, and
            otherwise its first state.
        start_age: The age at which the cohort starts. By default the model's first.
        seed: Makes the run repeatable. By default one is picked, which the result reports.
        threads: How many threads simulate; by default one for each processor. It changes no result.

    Returns:
        A row for each person and a column for each measure, and for a mixture one more,
        population. The frame's `attrs` hold the "seed" and the "conventions".

    Raises:
        InputError: If an argument does not fit the model, or the work would not fit in memory.

    Examples:
        >>> from mcwr import Model, microsim
        >>> model = Model([[0.7, 0.2, 0.1], [0.3, 0.5, 0.2]], states=["H", "U"])
        >>> microsim.lives(model, n=1000, seed=1).shape
        (1000, 3)
    """
    problem, run = Problem.of(model, measures, start, start_age), Run.of(n, seed, threads)
    require_memory(
        16.0 * run.n * len(problem.names),
        f"A table of {n:,.0f} lives",
        "Use microsim.simulate for statistics, or microsim.stream_lives to write them to a file.",
    )
    return pd.concat(_stream_lives(problem, run))


def stream_histories(
    model: Model,
    *,
    n: float,
    start: Start = None,
    start_age: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
) -> Iterator[pd.DataFrame]:
    """The rows of `histories` a chunk of people at a time.

    Args:
        model: The Markov chain, from `mcwr.Model`, a `from_*` function or a reader.
        n: The number of lives.
        start: Who is in the cohort: a state; "stable", the mix that survivors would settle into;
            shares by state, as in `{"H": 0.9, "U": 0.1}`; or shares by age and state, as in
            `{(50, "H"): 0.6, (60, "U"): 0.4}`. By default the model's prevalence if it has one, and
            otherwise its first state.
        start_age: The age at which the cohort starts. By default the model's first.
        seed: Makes the run repeatable. By default one is picked, which the result reports.
        threads: How many threads simulate; by default one for each processor. It changes no result.

    Returns:
        An iterator of data frames.

    Raises:
        InputError: If an argument does not fit the model, or the work would not fit in memory.

    Examples:
        >>> from mcwr import Model, microsim
        >>> model = Model([[0.7, 0.2, 0.1], [0.3, 0.5, 0.2]], states=["H", "U"])
        >>> list(next(microsim.stream_histories(model, n=100, seed=1)).columns)
        ['person', 'age', 'state']
    """
    problem = Problem.of(model, None, start, start_age)
    return _stream_histories(problem, Run.of(n, seed, threads), Populations.of(problem))


def _stream_histories(
    problem: Problem, run: Run, populations: Populations
) -> Iterator[pd.DataFrame]:
    model, mix = problem.model, problem.mix
    names = pd.Index(model.states + model.absorbing)
    conventions = f"last age: {model.last_age}; start: {mix.label}; seed: {run.seed}"
    populations.forewarn(run.n)

    def tabulate(seed: int, first: int, n: int) -> pd.DataFrame:
        rows = populations.histories(seed, first, n)
        states = pd.Categorical.from_codes(rows.state, names)
        frame = pd.DataFrame({"person": rows.person, "age": rows.age, "state": states})
        if populations.labels:
            codes = populations.of_each(seed, first, n)[rows.person - first]
            frame["population"] = _labelled(populations, codes)
        frame.attrs.update(seed=run.seed, conventions=conventions)
        return frame

    return run.map(tabulate, populations.chunk)


def histories(
    model: Model,
    *,
    n: float,
    start: Start = None,
    start_age: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
) -> pd.DataFrame:
    """The state of each person of `lives` at each exact age.

    A person's last row is their absorbing state at the end of the step in which they died, or their
    living state where follow-up ends.

    In continuous time there is a row for the start and then one for each event, with its exact age
    and the state entered. The last row is the death, or else repeats the living state at the age at
    which follow-up ends.

    Args:
        model: The Markov chain, from `mcwr.Model`, a `from_*` function or a reader.
        n: The number of lives.
        start: Who is in the cohort: a state; "stable", the mix that survivors would settle into;
            shares by state, as in `{"H": 0.9, "U": 0.1}`; or shares by age and state, as in
            `{(50, "H"): 0.6, (60, "U"): 0.4}`. By default the model's prevalence if it has one, and
            otherwise its first state.
        start_age: The age at which the cohort starts. By default the model's first.
        seed: Makes the run repeatable. By default one is picked, which the result reports.
        threads: How many threads simulate; by default one for each processor. It changes no result.

    Returns:
        The columns person, age and state, and for a mixture population. The frame's
        `attrs` hold the "seed".

    Raises:
        InputError: If an argument does not fit the model, or the work would not fit in memory.

    Examples:
        >>> from mcwr import Model, microsim
        >>> model = Model([[0.7, 0.2, 0.1], [0.3, 0.5, 0.2]], states=["H", "U"])
        >>> paths = microsim.histories(model, n=100, seed=1)
        >>> set(paths.groupby("person")["state"].last())
        {'D'}
    """
    problem, run = Problem.of(model, None, start, start_age), Run.of(n, seed, threads)
    populations = Populations.of(problem)
    require_memory(
        36 * run.n * populations.rows,
        f"The histories of {n:,.0f} lives",
        "Ask for fewer, or use microsim.stream_histories to write them to a file.",
    )
    return pd.concat(_stream_histories(problem, run, populations), ignore_index=True)
