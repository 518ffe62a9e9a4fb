"""Prevalences and other values by age."""

import math
import re
from collections.abc import Mapping

import numpy as np

from ...model.ages import ByAge, Profile
from ...model.support.errors import InputError, quoted, warn
from ..options import Options, option
from ..tables.ages import find_age, read_ages, steps_of
from ..tables.cells import fold
from ..tables.populations import select, single_rows
from ..tables.table import Source, Table, check_roles, read_table

_PREVALENCE = re.compile(r"prev(alence.*)?|pix?|unhealthy|disabled|proportionwith.*")
_ILLNESS = r"(disab|limit|i?adl|gali|ill(ness)?\b|disease|sick|impair|depend)"
_HEALTHY = re.compile(
    rf"\bhealthy\b|\bgood health|\b(no[nt]?|without|free of|free from) ?(any |activity )*{_ILLNESS}"
    rf"|{_ILLNESS}\w* ?free\b"
)
_NOT_HEALTHY = re.compile(r"\b(un|no[nt]|less( than)?) (in )?(healthy|good)")


def read_values(
    source: Source,
    column: str | None = None,
    *,
    where: Mapping[str, object] | None = None,
    columns: Mapping[str, str] | None = None,
    extend: bool = False,
    per: float | None = None,
    uneven: bool = False,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> ByAge:
    """One column of a table by age, such as costs, utilities or a standard's expectancies.

    Args:
        column: It may be left out if only one column holds values.
        columns: The column for the role age.
        extend: Lets the last age group hold for all older ages, as a label such as 85+ does.
        per: Divides the values: 100 for percentages.

    The other arguments are those of `read_transitions`.
    """
    options = Options(
        where=where or {}, columns=columns or {}, per=per, uneven=uneven, sheet=sheet,
        encoding=encoding, decimal=decimal,
    )  # fmt: skip
    return values_from(select(read_table(source, options), options.where), column, options, extend)


def read_prevalence(
    source: Source,
    column: str | None = None,
    *,
    where: Mapping[str, object] | None = None,
    columns: Mapping[str, str] | None = None,
    extend: bool = False,
    per: float | None = None,
    uneven: bool = False,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> ByAge:
    """The share of people with a condition by age: `read_values`, for shares from 0 to 1.

    By default the column is one called prevalence, unhealthy or disabled. Percentages are
    recognised by a sign in the cells or in the header, or by a workbook's cell format. The
    column's own shares are returned, with a warning if it was not named and holds the healthy.
    """
    options = Options(
        where=where or {}, columns=columns or {}, per=per, uneven=uneven, sheet=sheet,
        encoding=encoding, decimal=decimal,
    )  # fmt: skip
    table = select(read_table(source, options), options.where)
    found = values_from(table, column, options, extend, shares=True)
    if column is None and (title := _healthy_title(table, None, options)):
        warn(
            f"The shares are those of the column {title!r} of {table.name}, and so of the healthy, "
            f"not of people with a condition. If that is meant, give column={title!r}."
        )
    return found


def as_unhealthy(
    shares: ByAge, table: Table, column: str | None, options: Options
) -> tuple[ByAge, str]:
    """`shares` from `column`, or their complement if it holds the healthy, and which it is."""
    source = column_name(table, column, options)
    if _healthy_title(table, column, options) is None:
        advice = "rename the column 'healthy', and 1 minus it is taken"
        warn_if_falling(shares, f"the {source}", advice)
        return shares, f"the {source}"
    warn(
        f"The {source} is taken as the share who are healthy, and the prevalence of ill health as "
        "1 minus it. If it holds the share who are unhealthy, rename it 'unhealthy'."
    )
    return ByAge(shares.ages, 1 - shares.values, shares.end), f"1 minus the {source}"


def column_name(table: Table, column: str | None, options: Options) -> str:
    """A column of shares and its file, for a message."""
    at = _column(table, column, find_age(table, options), shares=True)
    return f"column {table.title(at)!r} of {table.name}"


def warn_if_falling(shares: Profile, source: str, advice: str) -> None:
    """Warn if a share unhealthy is over 0.1 lower in the oldest third of ages than the youngest."""
    values = np.atleast_1d(shares.values if isinstance(shares, ByAge) else shares)
    third = max(len(values) // 3, 1)
    young, old = values[:third].mean(), values[-third:].mean()
    if young - old > 0.1:
        warn(
            f"The share unhealthy is taken from {source}, but it falls with age, from about "
            f"{young:.0%} to {old:.0%}, as a share healthy does. If it is the share healthy, "
            f"{advice}."
        )


def _healthy_title(table: Table, column: str | None, options: Options) -> str | None:
    """The name of the column of shares, if it says that they are those of the healthy."""
    title = table.title(_column(table, column, find_age(table, options), shares=True))
    words = re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title)).casefold()
    return title if _HEALTHY.search(words) and not _NOT_HEALTHY.search(words) else None


def values_from(
    table: Table, column: str | None, options: Options, extend: bool = False, shares: bool = False
) -> ByAge:
    """A column of one population's table. A single row without an age holds for all ages."""
    check_roles(options.columns, ["age"])
    age = find_age(table, options)
    if age is None and len(table) > 1:
        raise table.lacks("the age", "age")
    at = _column(table, column, age, shares)
    if age is not None:
        table, ages = read_ages(table, age, options)
        values = table.numbers(at, missing=True)
        rows = single_rows(table, [ages.start], values, {age, at}, "age")
    if options.per is None and not shares and (per := table.scale(at)):
        raise InputError(
            f"The header of {table.title(at)!r} in {table.name} says that it is per {per:g}. Give "
            f"per={per:g} to divide by that, or per=1 to use the numbers as they are."
        )
    values, per = table.numbers(at), table.divisor([at], options.per)
    level = re.search("%|pct|percent", " ".join(table.headers[at]), re.I) and not table.scale(at)
    if shares and per is None and level:
        per = _scale_of_limits(table, at)
    values = values / (per or 1)
    if shares:
        table.require(
            (values >= 0) & (values <= 1), at, "is not a share from 0 to 1",
            "are not shares from 0 to 1", f"For percentages, give {option('per', '100')}.",
        )  # fmt: skip
    if age is None:
        return ByAge([0], values, math.inf)
    steps = steps_of(table, ages, options, groups=True)
    last = math.inf if extend else steps.last
    end = None if last is None else steps.ages[-1] + last
    return ByAge(steps.ages, values[rows[np.argsort(ages.start[rows])]], end)


def _scale_of_limits(table: Table, column: int) -> float | None:
    """A column such as "lower 95%" is in percent if its numbers, or those beside it, are."""
    beside = any(table.scale(at) == 100 for at in range(len(table.columns)))
    return 100 if not table.signed(column) and (beside or table.numbers(column).max() > 1) else None


def _column(table: Table, name: str | None, age: int | None, shares: bool) -> int:
    if name is not None:
        return table.column(name)
    others = [at for at in range(len(table.columns)) if at != age]
    named = [
        at for at in others if any(_PREVALENCE.fullmatch(fold(name)) for name in table.headers[at])
    ]
    if shares and len(named) == 1:
        return named[0]
    numeric = [at for at in others if not np.isnan(table.parse(at)[0]).all()]
    varying = [at for at in numeric if len(table.distinct(at)[1]) > 1]
    for found in (others, numeric, varying):
        if len(found) == 1:
            return found[0]
    raise InputError(
        f"Say which column of {table.name} holds the {'prevalence' if shares else 'values'}, with "
        f"column={' (--prevalence FILE:COLUMN)' * shares}. "
        f"Choose from {quoted(map(table.title, numeric or others))}."
    )
