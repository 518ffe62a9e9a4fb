"""Which changes of shape a table needs, and in what order."""

import re

from ...options import Options
from ..ages import AGE_NAMES, age_candidates
from ..cells import fold, is_total, is_value
from ..table import Table
from .across import ages_down, declared_key, sexes_down, years_down
from .blocks import age_columns, require_one_block, stacked
from .labels import with_age_named, with_keys_split, with_sections
from .marks import with_flags_noted, without_marks

_NAMES = frozenset(map(fold, AGE_NAMES))


def shaped(table: Table, options: Options) -> Table:
    """A table of inputs with its ages in one column, and bare numbers in its cells.

    Columns for years or populations stay as they are, so that they can be chosen by name, unless
    `where` or `by` asks for a column that only `in_rows` would give.
    """
    table = with_keys_split(table)
    if not _ages(table, options):
        table = with_age_named(table)
    table = without_marks(table, next(iter(_ages(table, options)), None))
    table = with_flags_noted(table)
    if not _ages(table, options) and not names_values(table, options):
        table = ages_down(table)
    if not (found := _ages(table, options)):
        return table
    table = _with_totals_noted(with_sections(table, found[0]))
    ages = age_columns(table, _NAMES)
    differ = not all(table.alike(ages[0], at) for at in ages)
    asked = any(not _matches(table, name) for name in (*options.where, *options.by))
    if differ or asked or declared_key(table) is not None:
        table = in_rows(table, options, asked=asked)
    if differ and (ages := age_columns(table, _NAMES)):
        require_one_block(table, ages, options)
    return table


def in_rows(table: Table, options: Options, *, asked: bool = False) -> Table:
    """The table with its populations one below another, unless their columns are named by hand.

    A lone column for each sex counts only if a population is `asked` for.
    """
    if names_values(table, options):
        return table
    whole = stacked(table, _NAMES)
    whole = years_down(table) if whole is table else whole
    return sexes_down(table) if asked and whole is table else whole


def names_values(table: Table, options: Options) -> bool:
    """Whether `columns` picks one column of the table as it is, by its number or its name."""
    for role, name in options.columns.items():
        if re.fullmatch(r"column \d+", str(name), re.I):
            return True
        found = _matches(table, name)
        if role != "age" and len(found) == 1 and table.holds_numbers(found[0], empty=True):
            return True
    return False


def _matches(table: Table, name: object) -> list[int]:
    key = fold(str(name))
    return [at for at, names in enumerate(table.headers) if key in map(fold, names)]


def _ages(table: Table, options: Options) -> list[int]:
    """The columns that may hold the age. Nothing is refused yet."""
    given = str(options.columns.get("age", ""))
    if number := re.fullmatch(r"column (\d{1,6})", given, re.I):
        return [at for at in [int(number[1]) - 1] if 0 <= at < len(table.columns)]
    if given and (found := _matches(table, given)):
        return found
    named = [at for at, names in enumerate(table.headers) if _NAMES & set(map(fold, names))]
    return named or [at for at in age_candidates(table) if not re.search(r"\d$", table.title(at))]


def _with_totals_noted(table: Table) -> Table:
    for line, row in table.skipped:
        if line > table.lines[-1] and any(map(is_total, row)) and any(map(is_value, row)):
            return table.noted(f"The total in line {line} of {table.name} is left out.")
    return table
