"""The choices that say how a source is read and what is measured in it."""

import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, fields
from typing import Any, Literal, get_args

from ..model.build.rates import TIMES
from ..model.start import Start
from ..model.support import checks
from ..model.support.errors import InputError, warn

Layout = Literal["wide", "long", "matrix", "life-table"]
Orientation = Literal["rows", "columns"]
DecimalMark = Literal[".", ","]
LAYOUTS: tuple[str, ...] = get_args(Layout)
ORIENTATIONS: tuple[str, ...] = get_args(Orientation)
# The options that find the cells of any file, whatever they mean.
FILE_OPTIONS = ("sheet", "cells", "encoding", "decimal")
# Those of a second file, of values by age.
VALUE_OPTIONS = ("where", "column", "columns", "per", "ages", "uneven", "extend", *FILE_OPTIONS)


@dataclass(frozen=True, kw_only=True)
class Options:
    """The command's options. None, or an empty value, leaves the choice to the source."""

    # Keep the rows in which each column has this value: COLUMN=VALUE.
    where: Mapping[str, object] = field(default_factory=dict)
    # Run every population that these columns tell apart.
    by: tuple[str, ...] = ()
    # Mix the populations that these columns tell apart, in one cohort.
    mix: tuple[str, ...] = ()
    # Their shares by name, or a column of them as for `prevalence`.
    shares: Mapping[str, float] | str | None = None
    # The variance of a frailty, its distribution, and its transitions as FROM->TO.
    frailty: float | None = None
    frailty_distribution: str | None = None
    frailty_on: tuple[str, ...] = ()
    frailty_until: float | None = None
    # For a fit, the values of its covariates: NAME=VALUE.
    at: Mapping[str, object] = field(default_factory=dict)
    # The living states that are healthy; the measures become healthy, unhealthy and total.
    healthy: tuple[str, ...] = ()
    # The starting state, "stable", or shares by state.
    start: Start = None
    # The age at which the cohort starts.
    start_age: float | None = None
    # Who is credited with a step: start, mid or end.
    timing: str | None = None
    # Whether people move in steps or at any moment: discrete or continuous.
    time: str | None = None
    # For curves of age in continuous time, the largest relative error of an expectancy.
    accuracy: float | None = None
    # What happens at the last age: close, open, truncate or drop.
    last_age: str | None = None
    # Continue the model's old ages up to this age.
    extrapolate: float | None = None
    # Cut the model's wide age intervals into steps of this length.
    refine: float | None = None
    # The sheet of a workbook or the object of an R or MATLAB file, by name or by number from 1.
    sheet: str | int | None = None
    # Where the table is: a range such as B4:F90, or the number of its header row.
    cells: str | int | None = None
    # Name columns by hand: ROLE=COLUMN, with roles such as age, from, to, p, qx or H->U.
    columns: Mapping[str, str] = field(default_factory=dict)
    # The text encoding, such as cp1250.
    encoding: str | None = None
    # The decimal mark: "." or ",".
    decimal: str | None = None
    # The table's layout: wide, long, matrix or life-table.
    layout: str | None = None
    # Whether the table holds rates per unit of age (True) or probabilities (False).
    rates: bool | None = None
    # The table's probabilities or rates are per this many, such as 100 or 100000.
    per: float | None = None
    # The length of a step in the unit of the ages, where the table does not tell.
    step: float | None = None
    # The steps between the table's ages are meant to be uneven.
    uneven: bool = False
    # Use the ages from the first of these to the second.
    ages: tuple[float, float] | None = None
    # Where a matrix has its origins: in rows or in columns.
    orientation: str | None = None
    # The states that end a life.
    absorbing: tuple[str, ...] = ()
    # For a life table: the share unhealthy by age, as a column of it, a FILE or FILE:COLUMN.
    prevalence: str | None = None
    # The people surveyed in each age group: a number, numbers by state, or a column as above.
    sample_size: float | Mapping[str, float] | str | None = None
    # How to read each of those two, by the names in `VALUE_OPTIONS`.
    prevalence_options: Mapping[str, Any] = field(default_factory=dict)
    sample_size_options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        vars(self)["absorbing"] = checks.names("absorbing", self.absorbing)
        if self.time is not None:
            checks.choice("time", self.time, TIMES)
        for name, example in (("where", "{'sex': 'female'}"), ("columns", "{'age': 'x'}")):
            given = checks.mapping(name, getattr(self, name), example)
            vars(self)[name] = checks.keyed(name, ((str(k), v) for k, v in given.items()))


def table_choices(options: Options) -> list[str]:
    """The names of the options that are set and that concern the reading of a table."""
    general = (
        "healthy", "start", "start_age", "timing", "time", "accuracy", "last_age", "prevalence",
        "sample_size", "extrapolate", "refine", "prevalence_options", "sample_size_options", "mix",
        "shares", "frailty", "frailty_distribution", "frailty_on", "frailty_until",
    )  # fmt: skip
    names = [item.name for item in fields(options) if item.name not in general]
    return [name for name in names if getattr(options, name) != getattr(Options(), name)]


CUT_ADVICE = "To cut a model of rates into other steps, add time='discrete' (--time discrete)."


def chosen_step(options: Options) -> float | None:
    """The length of the steps into which `--time discrete --step` cuts a source of rates."""
    return options.step if options.time == "discrete" else None


def warn_of_accuracy(accuracy: float | None) -> None:
    """Warn if an accuracy is given for a model that has no curves to follow."""
    if accuracy is not None:
        warn(f"{option('accuracy')} is not used: it is for curves of age in continuous time.")


def warn_unused(options: Options, names: str, reason: str) -> None:
    """Warn of each option that is set among `names`, which are separated by spaces."""
    for name in table_choices(options):
        if name in names.split():
            warn(f"{option(name)} is not used, because {reason}. Leave it out.")


def option(name: str, value: str = "") -> str:
    """An option as messages name it, for Python and for the command: `where= (--where)`."""
    flag = "--" + name.replace("_", "-")
    if value in ("True", "False"):
        return _reflagged(f"{name}={value} ({flag if value == 'True' else '--no-' + flag[2:]})")
    if not value:
        return _reflagged(f"{name}= ({flag})")
    written = value if value.isdigit() or (name == "per" and value[0].isdigit()) else repr(value)
    if name in ("where", "columns") and "=" in value:
        items = value.split(",")
        items = items if all("=" in item for item in items) else [value]
        written = repr(dict(item.split("=", 1) for item in items))
    return _reflagged(f"{name}={written} ({flag} {shlex.quote(value)})")


_other_file: ContextVar[tuple[str, Sequence[str]]] = ContextVar("other_file", default=("", ()))


@contextmanager
def flagged(flag: str, names: Sequence[str]) -> Iterator[None]:
    """While a file other than SOURCE is read, messages name its options as `flag NAME=VALUE`.

    With no `flag`, they name none.
    """
    token = _other_file.set((flag, names))
    try:
        yield
    except InputError as error:
        raise InputError(_reflagged(str(error))) from None
    finally:
        _other_file.reset(token)


def other_flag() -> str:
    """The flag for the options of the file that is being read, if it has one of its own."""
    return _other_file.get()[0]


def _reflagged(message: str) -> str:
    flag, names = _other_file.get()
    # Only a second file has a column to choose, and a study's files have keys and no flags.
    for name in () if flag else names or ("column",):
        message = re.sub(rf" \(--{name}( ('[^']*'|[^)])*)?\)", "", message)
    for name in names:
        value = "true" if name in ("uneven", "extend") else "..."
        message = message.replace(f"(--{name} ", f"({flag} {name}=")
        message = message.replace(f"(--{name})", f"({flag} {name}={value})")
    return message
