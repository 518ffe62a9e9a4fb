"""The package's error and warning, and the wording that their messages share."""

import difflib
import sys
import warnings
from collections.abc import Iterable, Sequence


class InputError(ValueError):
    """Input that cannot be used. The message says where the fault is and what to do.

    Examples:
        >>> import mcwr
        >>> try:
        ...     mcwr.Model([[0.8, 0.3]], states="alive")
        ... except mcwr.InputError as error:
        ...     print(str(error).splitlines()[0])
        1 row does not sum to 1.
    """


class ModelWarning(UserWarning):
    """Input that can be used, but probably does not mean what was intended.

    Examples:
        >>> import warnings, mcwr
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     model = mcwr.Model([[0.9, 0.1]], states="alive", ages=[80, 81])
        >>> caught[0].category is mcwr.ModelWarning
        True
    """


def warn(message: str) -> None:
    """Issue a `ModelWarning` that points at the first caller outside the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_globals.get("__name__", "").startswith("mcwr."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ModelWarning, stacklevel=level)


def quoted(names: Iterable[object], most: int = 20) -> str:
    """The names in quotes, separated by commas, and cut off after `most`."""
    shown = [repr(str(name)) for name in names]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest as a suggestion."""
    known = list(known)
    folded = {option.casefold(): option for option in known}
    text = str(name).strip().casefold()
    near = difflib.get_close_matches(text, folded, n=1, cutoff=0.5)
    near = near or [option for option in folded if option and text.startswith(option)]
    hint = f" Did you mean {folded[near[0]]!r}?" if near else ""
    return InputError(f"Unknown {kind} {str(name)!r}.{hint} Choose from {quoted(known)}.")


def located(summary: str, cases: Sequence[str], advice: str, total: int = 0) -> InputError:
    """An error that lists the first few of `total` faulty places, then says what to do."""
    lines = [f"  {case}" for case in cases[:5]]
    rest = max(total, len(cases)) - len(lines)
    if rest > 0:
        lines.append(f"  and {rest} more")
    return InputError("\n".join([summary, *lines, advice]))


def counted(n: int, one: str, many: str) -> str:
    """`n` with the singular or the plural phrase."""
    return f"{n:,} {one if n == 1 else many}"


class DrawnOnceError(InputError):
    """Work that takes the steps of a life to be independent has met a value that is drawn once."""

    @classmethod
    def of(cls, what: str) -> "DrawnOnceError":
        """The error, with `what` as the name of the work."""
        return cls(
            f"{what} cannot take values that are drawn once for life (draw='once'). Give their "
            "means in their place, which leaves the mean of each measure as it is."
        )
