"""Warnings about the end of a table, which do not apply to one that is then extrapolated."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ..support.errors import warn
from .rows import REFINE_ADVICE

_goes_on = ContextVar("goes_on", default=False)


@contextmanager
def to_be_extrapolated(whether: bool) -> Iterator[None]:
    """Say of the models that are made in the block whether they are then extrapolated."""
    token = _goes_on.set(whether)
    try:
        yield
    finally:
        _goes_on.reset(token)


def warn_of_ending(message: str, rule: str | None, is_wide: bool = False) -> None:
    """Warn, and offer to extrapolate the model under this `rule` for its last age, if any."""
    if rule is not None:
        message += (
            " To continue the trend of the last ages, use --extrapolate 120, or in Python set "
            f"last_age={rule!r} and call model.extrapolate()."
        )
        message += f" {REFINE_ADVICE}" * is_wide
    if not _goes_on.get():
        warn(message)
