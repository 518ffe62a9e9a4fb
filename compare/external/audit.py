"""Lives simulated elsewhere against the exact engine."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from ...model.chain import Model, require_model
from ...model.result import conventions_of
from ...model.rewards.algebra import Measures
from ...model.rewards.kinds import resolve_measures
from ...model.start import Start, resolve_start
from ...model.support import checks
from ..result import Validation
from ..validation import pair_of, validate
from .candidate import Account, try_account
from .diagnosis import diagnose as find_causes
from .microdata.columns import label_of
from .microdata.lives import parse


def audit(
    model: Model,
    measures: Measures,
    lives: pd.DataFrame,
    *,
    start: Start = None,
    start_age: float | None = None,
    alpha: float = 0.01,
    pair: Sequence[str] | None = None,
    columns: Mapping[str, str] | None = None,
    states: Mapping[Any, str] | None = None,
    diagnose: bool = True,
) -> Validation:
    """The verdict of `validate` on lives from another simulator.

    Totals and histories are both tested, and each person's total against that person's path.
    Notes name whatever was not read. If that includes any history, the verdict is not "pass".

    Args:
        lives: A row for each person and a column for each measure; or state histories, either
            long (person, age, state) or with a column for each age; or both in one table.
            Named levels of the index count as columns.
        columns: The column for a measure, or for "person", "age" or "state", if named otherwise.
            For a measure it may be the stem of a column for each age: "c" for c_70, c_71 and so on.
        states: The model's state for each label in histories that differs. The label "" stands
            for a history that stops.
        diagnose: On a failure, try the usual causes.

    The other arguments are those of `validate`.

    Returns:
        The tests and their verdict, with `transitions` if the lives hold histories.
    """
    named = resolve_measures(require_model(model), measures)
    alpha = checks.proportion("alpha", alpha)
    columns = checks.mapping("columns", columns, "{'healthy': 'hle'}")
    labelled = checks.mapping("states", states, "{1: 'H', 2: 'U'}").items()
    labels = checks.keyed("states", ((label_of(label), state) for label, state in labelled))
    pair = None if pair is None else checks.names("pair", pair)
    pair_of(list(named), pair)
    origin = resolve_start(model, start, start_age)
    observed = parse(model, list(named), lives, columns, labels)
    notes = observed.notes
    if observed.histories is None and len(observed.readings) < len(named):
        del named["total"]
        notes += ("The lives have no column 'total', so that measure is not tested.",)
    account = Account(model, named, origin)
    found = try_account(account, observed, pair, alpha, by_age=True)
    causes = None
    if diagnose and found.least_p <= alpha:
        causes = find_causes(account, observed, pair, alpha, found.least_p)
    unread = [part.as_test(observed.people) for part in (*observed.unread, *found.unread)]
    label = account.origin.label
    conventions = conventions_of(model, named, account.schedule(), account.origin)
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


def assert_agrees(
    model: Model,
    measures: Measures = None,
    lives: pd.DataFrame | None = None,
    *,
    allow_inconclusive: bool = False,
    **options: Any,
) -> Validation:
    """Raise AssertionError, with the table as its message, unless the verdict is "pass".

    With `lives` this is `audit`, and without them `validate`, whose seed is then 0 by default so
    that a test suite repeats. `options` are those functions' arguments. `allow_inconclusive`
    excuses too few lives, but never history that was not read.
    """
    __tracebackhide__ = True  # pytest then shows the caller's line.
    if lives is None:
        options.setdefault("seed", 0)
        result = validate(model, measures, **options)
    else:
        result = audit(model, measures, lives, **options)
    excused = allow_inconclusive and not result._unread
    if result.verdict == "fail" or (result.verdict == "inconclusive" and not excused):
        raise AssertionError(repr(result))
    return result
