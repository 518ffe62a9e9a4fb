"""Prevalence by age, and whether a column holds the share unhealthy or the share healthy."""

from collections.abc import Mapping

import numpy as np

from ...model.ages import ByAge, Profile
from ...model.support.errors import InputError, warn
from ..options import DecimalMark, Options
from ..tables.ages import find_age
from ..tables.joining import MATCHED
from ..tables.populations import select
from ..tables.reading import Source, read_table
from ..tables.table import Table
from .counts import Counted, counted_shares
from .values import distinct_names, means_healthy, value_column, values_from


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
    cells: str | int | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
) -> ByAge:
    r"""The share of people with a condition, by age.

    Percentages are recognised by a sign in the cells or in the header, or by a workbook's cell
    format. The column's own shares are returned, with a warning if it was not named and holds the
    share who are healthy. The table may hold counts instead: a row for each age and state, or the
    cases beside a total.

    Args:
        source: The path of a table (text, a workbook, Parquet, JSON records, or a file of R,
            Stata, SPSS, SAS or MATLAB, any of them zipped), or a pandas or polars data frame.
        column: The column to read. By default one called prevalence, unhealthy or disabled, or the
            only one that holds values. For counts by state, the states that are cases, as in
            "mild+severe".
        where: Keeps the rows in which each column has the given value, as in `{"sex": "female"}`.
        columns: The columns for the age and for counts, which are state and count, or cases with
            total or noncases, as in `{"age": "x", "cases": "ill", "total": "asked"}`.
        extend: Whether the last age group holds for all older ages, as one labelled 85+ does.
        per: A number to divide the values by: 100 for percentages that are not marked as such.
        uneven: Whether the table's ages are meant to be unevenly spaced.
        sheet: A workbook's sheet or an object of an R or MATLAB file, by name or by number from 1.
        cells: Where the table is: a range such as "B4:F90", or the number of its header row.
        encoding: The encoding of a text file that is not Unicode, such as "cp1250".
        decimal: The decimal mark, "." or ",", where the numbers can be read in two ways.

    Returns:
        The shares, from 0 to 1, by age group.

    Raises:
        InputError: If the file cannot be read, can be read in two ways, or holds several
            populations, or if a share is missing or not from 0 to 1.

    Examples:
        >>> import pathlib, mcwr
        >>> _ = pathlib.Path("adl.csv").write_text("age,prevalence\n50-64,8%\n65+,25%")
        >>> mcwr.read_prevalence("adl.csv").values.tolist()
        [0.08, 0.25]
    """
    options = Options(
        where=where or {}, columns=columns or {}, per=per, uneven=uneven, sheet=sheet, cells=cells,
        encoding=encoding, decimal=decimal,
    )  # fmt: skip
    table = select(read_table(source, options), options.where)
    found = shares_from(table, column, options, extend)
    if isinstance(found, Counted):
        return ByAge(found.ages, found.values, found.end)
    if column is None and (title := _healthy_title(table, None, options)):
        warn(
            f"The shares are those of the column {title!r} of {table.name}, and so of the healthy, "
            f"not of people with a condition. If that is meant, give column={title!r}."
        )
    return found


def shares_from(table: Table, column: str | None, options: Options, extend: bool) -> ByAge:
    """The prevalence in one population's counts, or else in its column of shares."""
    counted = counted_shares(table, column, options, extend, shares=True)
    return counted or values_from(table, column, options, extend, shares=True)


def as_unhealthy(
    shares: ByAge, table: Table, column: str | None, options: Options
) -> tuple[ByAge, str]:
    """`shares` from `column`, or their complement if it holds the healthy, and which it is."""
    rows = "".join(f" ({remark})" for remark in table.remarks if remark.startswith(MATCHED))
    if isinstance(shares, Counted):
        warn_if_falling(shares, f"the {shares.source}", "name the others as the cases")
        return shares, f"the {shares.source}{rows}"
    source = column_name(table, column, options) + rows
    if _healthy_title(table, column, options) is None:
        advice = "rename the column 'healthy', and 1 minus it is taken"
        warn_if_falling(shares, f"the {source}", advice)
        return shares, f"the {source}"
    young, old = _young_and_old(shares)
    if old - young > 0.1 or (old - young > 0.01 and old > 1.5 * young):
        raise InputError(
            f"The {source} is named like a share healthy, but it rises with age, from about "
            f"{young:.0%} to {old:.0%}, as a share unhealthy does. If it is the share unhealthy, "
            "rename it 'unhealthy'. If it is the share healthy, give 1 minus it under that name."
        )
    warn(
        f"The {source} is taken as the share who are healthy, and the prevalence of ill health as "
        "1 minus it. If it holds the share who are unhealthy, rename it 'unhealthy'."
    )
    return ByAge(shares.ages, 1 - shares.values, shares.end), f"1 minus the {source}"


def column_name(table: Table, column: str | None, options: Options) -> str:
    """A column of shares and its file, for a message."""
    if (counted := counted_shares(table, column, options)) is not None:
        return counted.source
    at = value_column(table, column, find_age(table, options), shares=True)
    return f"column {distinct_names(table)[at]!r} of {table.name}"


def _young_and_old(shares: Profile) -> tuple[float, float]:
    """The mean share in the youngest third of ages, and in the oldest."""
    values = np.atleast_1d(shares.values if isinstance(shares, ByAge) else shares)
    third = max(len(values) // 3, 1)
    return float(values[:third].mean()), float(values[-third:].mean())


def warn_if_falling(shares: Profile, source: str, advice: str) -> None:
    """Warn if a share unhealthy is over 0.1 lower in the oldest third of ages than the youngest."""
    young, old = _young_and_old(shares)
    if young - old > 0.1:
        warn(
            f"The share unhealthy is taken from {source}, but it falls with age, from about "
            f"{young:.0%} to {old:.0%}, as a share healthy does. If it is the share healthy, "
            f"{advice}."
        )


def _healthy_title(table: Table, column: str | None, options: Options) -> str | None:
    """The name of the column of shares, if it says that they are those of the healthy."""
    at = value_column(table, column, find_age(table, options), shares=True)
    title = distinct_names(table)[at]
    return title if means_healthy(title) else None
