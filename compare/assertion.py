"""A verdict as an assertion, for other people's test suites."""

from collections.abc import Sequence
from typing import Any, overload

from ..model.chain import Model
from ..model.rewards.algebra import Measures
from ..model.support import frames
from ..model.support.errors import InputError
from .checking.check import check
from .checking.result import Check
from .external.audit import audit
from .result import Validation, unread_remarks
from .validation import validate


@overload
def assert_agrees(
    model: Model,
    measures: Measures = None,
    *,
    results: frames.Frame,
    allow_inconclusive: bool = False,
    **options: Any,
) -> Check: ...
@overload
def assert_agrees(
    model: Model,
    measures: Measures = None,
    lives: frames.Frame | Sequence[frames.Frame] | None = None,
    *,
    results: None = None,
    allow_inconclusive: bool = False,
    **options: Any,
) -> Validation: ...
def assert_agrees(
    model: Model,
    measures: Measures = None,
    lives: Any = None,
    *,
    results: frames.Frame | None = None,
    allow_inconclusive: bool = False,
    **options: Any,
) -> Validation | Check:
    """Assert that a simulation or a table agrees with the exact values, for use in a test suite.

    With `lives` this runs `audit`, and with `results` it runs `check`. With neither it runs
    `validate`, whose seed is then 0 by default so that the test is repeatable.

    Args:
        model: The Markov chain, from `mcwr.Model`, a `from_*` function or a reader.
        measures: A mapping from names to rewards, or one reward. By default, time in each living
            state and "total".
        lives: Totals or histories from another simulator, in any form that `audit` takes.
        results: Analytic results from another program, in any form that `check` takes.
        allow_inconclusive: Whether to accept a verdict that is inconclusive for want of lives.
            Whatever was not read is never accepted.
        **options: The other arguments of `audit`, `check` or `validate`, such as `start`.

    Returns:
        The tests and their verdict.

    Raises:
        AssertionError: If the verdict is not "pass". Its message is the table of tests.
        InputError: If an argument is invalid, or the lives or results cannot be read.

    Examples:
        >>> import mcwr
        >>> model = mcwr.Model([[0.7, 0.2, 0.1], [0.1, 0.6, 0.3]], states=["H", "U"])
        >>> mcwr.compare.assert_agrees(model, n=10_000).verdict
        'pass'
    """
    __tracebackhide__ = True  # pytest then shows the caller's line.
    if results is not None:
        if lives is not None:
            raise InputError("Give lives or results, with one call of assert_agrees for each.")
        checked = check(model, measures, results, **options)
        if checked.verdict != "pass":
            raise AssertionError(repr(checked))
        return checked
    if lives is None:
        options.setdefault("seed", 0)
        result = validate(model, measures, **options)
    else:
        result = audit(model, measures, lives, **options)
    excused = allow_inconclusive and not unread_remarks(result)
    if result.verdict == "fail" or (result.verdict == "inconclusive" and not excused):
        raise AssertionError(repr(result))
    return result
