"""A verdict as an assertion, for other people's test suites."""

from typing import Any

from ..model.chain import Model
from ..model.rewards.algebra import Measures
from ..model.support import frames
from .external.audit import audit
from .result import Validation, unread_remarks
from .validation import validate


def assert_agrees(
    model: Model,
    measures: Measures = None,
    lives: frames.Frame | None = None,
    *,
    allow_inconclusive: bool = False,
    **options: Any,
) -> Validation:
    """Assert that a simulation agrees with the exact values, for use in a test suite.

    With `lives` this runs `audit`. Without them it runs `validate`, whose seed is then 0 by
    default so that the test is repeatable.

    Args:
        model: The Markov chain, from `mcwr.Model`, a `from_*` function or a reader.
        measures: A mapping from names to rewards, or one reward. By default, time in each living
            state and "total".
        lives: Totals or histories from another simulator, in any form that `audit` takes.
        allow_inconclusive: Whether to accept a verdict that is inconclusive for want of lives.
            History that was not read is never accepted.
        **options: The other arguments of `audit` or `validate`, such as `start` and `alpha`.

    Returns:
        The tests and their verdict.

    Raises:
        AssertionError: If the verdict is not "pass". Its message is the table of tests.
        InputError: If an argument is invalid, or the lives cannot be read.

    Examples:
        >>> import mcwr
        >>> model = mcwr.Model([[0.7, 0.2, 0.1], [0.1, 0.6, 0.3]], states=["H", "U"])
        >>> mcwr.compare.assert_agrees(model, n=10_000).verdict
        'pass'
    """
    __tracebackhide__ = True  # pytest then shows the caller's line.
    if lives is None:
        options.setdefault("seed", 0)
        result = validate(model, measures, **options)
    else:
        result = audit(model, measures, lives, **options)
    excused = allow_inconclusive and not unread_remarks(result)
    if result.verdict == "fail" or (result.verdict == "inconclusive" and not excused):
        raise AssertionError(repr(result))
    return result
