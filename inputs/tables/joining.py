"""The rows of a file of values that belong to the model's population."""

from collections.abc import Mapping

from ...model.support.errors import quoted, warn
from ..options import option
from .cells import fold, is_word, tidy, written
from .populations import select, shared_choice
from .table import Table, label_key

_SYNONYMS = (
    ("sex", "gender", "sexe", "sexo", "sesso", "geschlecht"),
    ("year", "period", "timeperiod"),
)
# Labels that any column may have, and that so prove nothing.
_COMMON = ("total", "t", "all", "both", "other", "none", "yes", "no", "true", "false")


def rows_for(
    table: Table,
    own: Mapping[str, object],
    where: Mapping[str, object],
    running: Mapping[str, str],
) -> Table:
    """The rows of one population, even if `table` has another name for its column.

    Args:
        own: A choice of rows for this file alone.
        where: A choice for every file that has such columns.
        running: The values of the `by` columns, which come before both.
    """
    population = {**where, **running}
    choice = shared_choice(table, own, population)
    for name, value in population.items():
        column = counterpart(table, name, value)
        if column is None or table.find(name) is not None:
            continue
        title, labels = table.title(column), table.groups(column)[1]
        key = next((key for key in choice if table.column(key) == column), None)
        held = labels[0] if key is None else choice[key]
        listed = _key(value) in map(_key, labels)
        if key is None and listed:
            choice[title] = value
        elif _agree(held, value) or (key is None and len(labels) > 1):
            continue
        elif listed and name in running and key is not None and key in where:
            choice[key] = value
            warn(
                f"{name}={value} takes the rows of {table.name} with {title}={value}, and not "
                f"those with {title}={held}. Leave {title!r} out of {option('where')}."
            )
        else:
            warn(
                f"{name}={value} takes the rows of {table.name} with {title}={held}. If each "
                f"{name} should have its own, choose no {title!r}, and give both files the same "
                f"labels; this one has {quoted(labels, 8)}."
            )
    return select(table, choice)


def counterpart(table: Table, name: str, value: object) -> int | None:
    """The column of `table` for a population's column: by its name, a synonym or its label."""
    if (found := table.find(name)) is not None:
        return found
    for synonyms in _SYNONYMS:
        if fold(name) in synonyms and (found := table.find(*synonyms)) is not None:
            return None if isinstance(value, list | tuple | set | range) else found
    if not isinstance(value, str) or len(value) < 2 or not is_word(value) or fold(value) in _COMMON:
        return None
    holders = [
        at
        for at, cells in enumerate(table.columns)
        if cells.dtype == object and _key(value) in map(_key, table.distinct(at)[1])
    ]
    return holders[0] if len(holders) == 1 else None


def _key(value: object) -> str:
    return label_key(tidy(written(value)))


def _agree(one: object, other: object) -> bool:
    """Whether two labels are the same, or one is the other's initial."""
    short, long = sorted((_key(one), _key(other)), key=len)
    return short == long or (short.isalpha() and short == long[0])
