"""Values by age, such as costs and utilities."""

import math
import re
import shlex
from collections.abc import Mapping

import numpy as np

from ...model.ages import ByAge
from ...model.support.errors import InputError, quoted
from ..options import DecimalMark, Options, option
from ..tables.ages import find_age, read_ages, steps_of
from ..tables.cells import fold
from ..tables.populations import select, single_rows
from ..tables.reading import Source, read_table
from ..tables.shapes.labels import spread
from ..tables.table import Table, check_roles

_PREVALENCE = re.compile(r"prev(alence.*)?|pix?|unhealthy|disabled|proportionwith.*")
_ILLNESS = r"(disab|limit|i?adl|gali|ill(ness)?\b|disease|sick|impair|depend)"
_HEALTHY = re.compile(
    rf"\bhealthy\b|\bgood health|\b(no[nt]?|without|free of|free from) ?(any |activity )*{_ILLNESS}"
    rf"|{_ILLNESS}\w* ?free\b"
)
_NOT_HEALTHY = re.compile(
    r"\b(un|no[nt]?|never|without|w o|lack\w*|loss|lost|less|worse|below|other than)"
    r"( (in|of|than|longer|being|very|fully|self|rated|perceived|reported|reporting))* "
    rf"(healthy|good|free (of|from)|without|{_ILLNESS}\w* ?free\b)"
)
# "No." is short for number, and so is "no" before an adjective. R writes no.disability for a space.
_NUMBER_OF = re.compile(
    r"(?<![a-z])no(\.\s|\.(?=healthy)|[\W_]+(?=of[\W_]|with|(disabled|limited|ill|sick|impaired"
    r"|dependent|diseased)(?![a-z])))"
)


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
    cells: str | int | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
) -> ByAge:
    r"""One column of a table by age, such as costs, utilities or standard life expectancies.

    Args:
        source: The path of a table (text, a workbook, Parquet, JSON records, or a file of R,
            Stata, SPSS, SAS or MATLAB, any of them zipped), or a pandas or polars data frame.
        column: The column to read. It may be left out if only one column holds values.
        where: Keeps the rows in which each column has the given value, as in `{"sex": "female"}`.
        columns: The column that holds the ages, as in `{"age": "x"}`.
        extend: Whether the last age group holds for all older ages, as one labelled 85+ does.
        per: A number to divide the values by: 100 for percentages.
        uneven: Whether the table's ages are meant to be unevenly spaced.
        sheet: A workbook's sheet or an object of an R or MATLAB file, by name or by number from 1.
        cells: Where the table is: a range such as "B4:F90", or the number of its header row.
        encoding: The encoding of a text file that is not Unicode, such as "cp1250".
        decimal: The decimal mark, "." or ",", where the numbers can be read in two ways.

    Returns:
        The values by age group.

    Raises:
        InputError: If the file cannot be read, can be read in two ways, or holds several
            populations, or if a value is missing or it is not clear which column is meant.

    Examples:
        >>> import pathlib, mcwr
        >>> _ = pathlib.Path("costs.csv").write_text("age,cost\n50-64,900\n65+,2400")
        >>> costs = mcwr.read_values("costs.csv")
        >>> costs.ages.tolist(), costs.values.tolist(), costs.end
        ([50.0, 65.0], [900.0, 2400.0], inf)
    """
    options = Options(
        where=where or {}, columns=columns or {}, per=per, uneven=uneven, sheet=sheet, cells=cells,
        encoding=encoding, decimal=decimal,
    )  # fmt: skip
    return values_from(select(read_table(source, options), options.where), column, options, extend)


def values_from(
    table: Table, column: str | None, options: Options, extend: bool = False, shares: bool = False
) -> ByAge:
    """A column of one population's table. A single row without an age holds for all ages."""
    check_roles(options.columns, ["age"])
    age = find_age(table, options)
    if age is None and len(table) > 1:
        _require_one_group(table)
        raise table.lacks("the age", "age")
    at = value_column(table, column, age, shares)
    if age is not None:
        table, ages = read_ages(table, age, options)
        values = table.numbers(at, missing=True)
        rows = single_rows(table, [ages.start], values, {age, at}, "age")
    if options.per is None and not shares and (per := table.scale(at)):
        raise InputError(
            f"The header of {table.title(at)!r} in {table.name} says that it is per {per:g}. Give "
            f"{option('per', f'{per:g}')} to divide by that, or per=1 to use them as they are."
        )
    values, per = table.numbers(at), table.divisor([at], options.per)
    level = re.search("%|pct|percent", " ".join(table.headers[at]), re.I) and not table.scale(at)
    if shares and per is None and level:
        per = _scale_of_limits(table, at)
    values = values / (per or 1)
    if shares:
        table.require(
            (values >= 0) & (values <= 1), at, "is not a share from 0 to 1",
            "are not shares from 0 to 1", _share_advice(table, at, age),
        )  # fmt: skip
    if age is None:
        return ByAge([0], values, math.inf)
    steps = steps_of(table, ages, options, groups=True)
    last = math.inf if extend else steps.last
    end = None if last is None else steps.ages[-1] + last
    return ByAge(steps.ages, values[rows[np.argsort(ages.start[rows])]], end)


def _require_one_group(table: Table) -> None:
    """Refuse rows that differ by a label without digits, which is no age."""
    for at, cells in enumerate(table.columns):
        labels = table.groups(at)[1] if cells.dtype == object else []
        if len(labels) == len(table) and not re.search(r"\d", "".join(map(str, labels))):
            title = table.title(at)
            raise InputError(
                f"{table.name} has no ages, and a row for each {title}: {quoted(labels, 8)}. "
                f"Add them up, or choose one with --where {shlex.quote(f'{title}={labels[0]}')} "
                f"or, in Python, where={ {title: labels[0]} }."
            )


def means_healthy(name: str) -> bool:
    """Whether a column's name or a state's label says that it is of the healthy."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()
    words = re.sub(r"[\W_]+", " ", _NUMBER_OF.sub(" ", words))
    return bool(_HEALTHY.search(words)) and not _NOT_HEALTHY.search(words)


def _share_advice(table: Table, at: int, age: int | None) -> str:
    """What to do about numbers above 1: give their scale, or the total that they are out of."""
    values = table.numbers(at)
    per = next((per for per in (100, 1000) if values.max() <= per), 100_000)
    what = "percentages" if per == 100 else f"numbers per {per:,}"
    advice = f"For {what}, give {option('per', str(per))}."
    for other in range(len(table.columns)):
        total = table.parse(other)[0]
        if other not in (at, age) and (total > values).all() and not _is_year(table, other):
            roles = f"cases={table.title(at)},total={table.title(other)}"
            return f"{advice} For counts, name them and their total: {option('columns', roles)}."
    return advice


def _is_year(table: Table, column: int) -> bool:
    return bool(re.search("year|period|time", fold(table.title(column))))


def _scale_of_limits(table: Table, column: int) -> float | None:
    """A column such as "lower 95%" is in percent if its numbers, or those beside it, are."""
    beside = any(table.scale(at) == 100 for at in range(len(table.columns)))
    return 100 if not table.signed(column) and (beside or table.numbers(column).max() > 1) else None


def prevalence_columns(table: Table) -> list[int]:
    """The columns whose names say that they hold a prevalence."""
    folded = (map(fold, headers) for headers in table.headers)
    return [at for at, names in enumerate(folded) if any(map(_PREVALENCE.fullmatch, names))]


def distinct_names(table: Table) -> list[str]:
    """The columns' names, with the label above each that is repeated, as in "% / Women"."""
    titles, every = table.names, range(len(table.columns))
    levels = range(max(map(len, table.headers)))
    rows = [[h[level] if level < len(h) else "" for h in table.headers] for level in levels]
    rows = [spread(row) for row in (*rows, *table.spanning(every))]
    # The row of a header that gives the names may be the one with merged cells.
    full = [
        " / ".join(dict.fromkeys(filter(None, (titles[at], *(row[at] for row in rows)))))
        for at in every
    ]
    return [
        title if titles.count(title) == 1 else name if full.count(name) == 1 else f"column {at + 1}"
        for at, (title, name) in enumerate(zip(titles, full, strict=True))
    ]


def labelled_column(table: Table, name: str) -> int | None:
    """The column that is called `name` among `distinct_names`, if its own name is repeated."""
    names, titles = distinct_names(table), table.names
    same = [at for at, title in enumerate(titles) if title.casefold() == name.casefold()]
    same = [at for at in same if titles[at] == name] or same
    if not all(table.alike(same[0], at) for at in same):
        raise InputError(
            f"{table.name} has {len(same)} columns called {name!r}. Choose from "
            f"{quoted(names[at] for at in same)}, as with {option('column', names[same[0]])}."
        )
    keys = ["".join(each.casefold().split()) for each in (*names, name)]
    return next(
        (at for at, x in enumerate(titles) if keys[at] == keys[-1] and names[at] != x), None
    )


def value_column(table: Table, name: str | None, age: int | None, shares: bool) -> int:
    """The column called `name`, or else the only one that can hold the values or the shares."""
    if name is not None:
        at = labelled_column(table, str(name))
        return table.column(name) if at is None else at
    others = [at for at in range(len(table.columns)) if at != age]
    named = [at for at in prevalence_columns(table) if at != age]
    if shares and len(named) == 1:
        return named[0]
    numeric = [at for at in others if not np.isnan(table.parse(at)[0]).all()]
    varying = [at for at in numeric if len(table.distinct(at)[1]) > 1]
    for found in (others, numeric, varying):
        if len(found) == 1:
            return found[0]
    names = distinct_names(table)
    counts = f" For counts, name cases and total, or state and count, with {option('columns')}."
    raise InputError(
        f"Say which column of {table.name} holds the {'prevalence' if shares else 'values'}, with "
        f"{option('column')}. Choose from {quoted(names[at] for at in numeric or others)}."
        + (counts if shares else "")
    )
