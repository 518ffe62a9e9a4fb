"""The audit: a verdict on microdata from another simulator."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ...model.arrays.problem import Problem
from ...model.chain import Model
from ...model.populations.mixture import Mixture
from ...model.rewards.algebra import Measures
from ...model.start import Start
from ...model.support import checks, frames
from ...model.support.errors import InputError, quoted
from ..diagnosis.repeats import repeated_lives
from ..diagnosis.search import find_causes
from ..diagnosis.timed.event_times import events_against_steps
from ..inference.expected import pair_of
from ..mixtures.chains import on_shared_ages
from ..mixtures.pooled_chain import pooled_chain
from ..result import Validation
from .candidate import run_audit_tests
from .microdata.columns import label_of
from .microdata.lives import Lives
from .microdata.parsing import parse
from .microdata.pooling import pooled, unrecorded_causes
from .unread_totals import overlooked

_FEWER_CAUSES = (
    "For a mixture, the diagnosis fits no numbers, such as a transition's level. For those, audit "
    "one population's lives against its own model."
)


def audit(
    model: Model,
    measures: Measures,
    lives: frames.Frame | Sequence[frames.Frame],
    *,
    start: Start = None,
    start_age: float | None = None,
    alpha: float = 0.01,
    pair: Sequence[str] | None = None,
    columns: Mapping[str, str] | None = None,
    states: Mapping[Any, str] | None = None,
    diagnose: bool = True,
) -> Validation:
    """Test lives from another simulator against the exact values.

    Totals and histories are both tested, and each person's total against that person's path.
    Notes name whatever was not read. If that includes any history, the verdict is not "pass".
    Histories may end with people alive: what was seen is then tested, and a note says what was not.
    Early stops that could be deaths rule out a pass, unless they are marked as censored.
    Against a model in continuous time, histories are lists of events or states seen at visits,
    and a note says which they were read as. Against a mixture, a column "population" has the
    shares and each population tested too.

    Args:
        model: The Markov chain, from `mcwr.Model`, a `from_*` function or a reader.
        measures: A mapping from names to rewards, or one reward. With None, time in each living
            state and "total".
        lives: A row for each person and a column for each measure; or state histories, either
            long (person, age, state) or with a column for each age; or both, in one table or in a
            list of tables, which are matched by person or else by row.
            Named levels of the index count as columns. `mcwr.read_lives` reads a file.
        start: Who is in the cohort: a state; "stable", the mix that survivors would settle into;
            shares by state, as in `{"H": 0.9, "U": 0.1}`; or shares by age and state, as in
            `{(50, "H"): 0.6, (60, "U"): 0.4}`. By default the model's prevalence if it has one,
            and otherwise its first state.
        start_age: The age at which the cohort starts. By default the model's first.
        alpha: The family-wise type I error: the largest probability that a correct simulation
            fails, over all tests together.
        pair: The two measures whose joint distribution is tested. By default the first two.
        columns: The column for a measure, or for "person", "age", "state" or a mixture's
            "population", if named otherwise.
            For a measure it may be the stem of a column for each age: "c" for c_70, c_71 and so on.
            In continuous time, "event_age" or "visit_age" in place of "age" says what the rows are,
            and "death_age" beside "visit_age" that deaths have their exact times.
        states: The model's state for each label in histories that differs. The label "" stands
            for a history that stops, and the state "censored" for the end of follow-up. The state
            "any-death" is a death whose cause is not recorded, and pools the absorbing states.
        diagnose: Whether to try the usual causes if the lives fail.

    Returns:
        The tests and their verdict, with `transitions` if the lives hold histories.

    Raises:
        InputError: If the table holds neither the measures nor readable histories, or another
            argument is invalid.

    Examples:
        >>> import mcwr
        >>> model = mcwr.Model([[0.8, 0.2]], states="alive")
        >>> years = {"years": mcwr.rewards.occupancy()}
        >>> import numpy as np, pandas as pd
        >>> lives = pd.DataFrame({"years": np.random.default_rng(1).geometric(0.2, 5000)})
        >>> result = mcwr.compare.audit(model, years, lives)
        >>> result.verdict, result.explanations
        ('fail', ("timing='start'",))
    """
    problem = on_shared_ages(Problem.of(model, measures, start, start_age))
    alpha = checks.proportion("alpha", alpha)
    columns = checks.mapping("columns", columns, "{'healthy': 'hle'}")
    labelled = checks.mapping("states", states, "{1: 'H', 2: 'U'}").items()
    labels = checks.keyed("states", ((label_of(label), state) for label, state in labelled))
    pair = None if pair is None else checks.names("pair", pair)
    pair_of(problem.names, pair)
    problem, meanings, notes = pooled(problem, labels)
    implied = meanings.keys() - labels.keys()
    read = partial(parse, lives=lives, columns=columns, states=meanings, implied=implied)
    populations = tuple(model.populations) if type(model) is Mixture else ()
    try:
        observed = read(pooled_chain(problem), populations=populations)
    except InputError:
        if isinstance(model, Mixture):
            raise
        if (failure := events_against_steps(problem, read, pair, alpha, diagnose)) is None:
            raise
        return failure
    notes, missed = notes + observed.notes, observed.unread
    notes += _on_membership(model, observed)
    if not observed.has_paths and len(observed.readings) < len(problem.names):
        problem = problem.select(name for name in problem.names if name != "total")
        notes += ("The lives have no column 'total', so that measure is not tested.",)
        missed += (*overlooked(["total"], observed.spare, ["total"], {}),)
    found = run_audit_tests(problem, observed, pair, alpha, by_age=True)
    found.tests += repeated_lives(observed)
    if found.from_paths:
        notes += (
            f"The totals of {quoted(found.from_paths)} are computed from the paths, since no "
            "column was read for them. The simulator's own totals are not tested.",
        )
    if (ends := observed.last_states) is not None and found.least_p <= alpha:
        notes += (*unrecorded_causes(problem.model, meanings, ends),)
    causes = None
    if diagnose and found.least_p <= alpha:
        causes = find_causes(problem, observed, pair, alpha, found.least_p)
        notes += (_FEWER_CAUSES,) * isinstance(model, Mixture)
    unread = [part.as_test(observed.people) for part in (*missed, *found.unread)]
    label = problem.mix.label
    conventions = problem.conventions()
    found.derived.insert(0, "start", label)
    return Validation(
        replace(conventions, notes=(*conventions.notes, *notes, *found.notes)),
        observed.people,
        alpha,
        tuple(replace(test, start=label) for test in found.tests + unread),
        found.derived,
        found.transitions,
        causes,
        is_audit=True,
    )


def _on_membership(model: Model, lives: Lives) -> tuple[str, ...]:
    """What is tested in place of the populations or frailties that the lives do not give."""
    if not isinstance(model, Mixture):
        return ()
    said, hidden = [], "frailty"
    if type(model) is Mixture and lives.population is None:
        hidden = "population"
        said.append(
            "No column 'population' was read, so the shares and each population's own results are "
            "not tested. If another column has it, map it with columns= (--lives-column)."
        )
    elif type(model) is Mixture and not any(
        isinstance(each, Mixture) for each in model.populations.values()
    ):
        return ()
    if lives.histories is not None:
        said.append(
            f"Each person's {hidden} is unknown, so transitions are tested against the "
            "probabilities that the history so far predicts."
        )
    elif lives.records is not None:
        said.append(
            f"Each person's {hidden} is unknown. For the tests of transitions it is drawn, with a "
            "fixed seed, from its probabilities given the history, which keeps them exact."
        )
    return tuple(said)
