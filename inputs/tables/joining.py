"""The rows of a file of values that belong to the model's population."""

import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

from ...model.support.errors import InputError, quoted, warn
from ..options import Options, option, other_flag
from .cells import fold, is_word, tidy, written
from .populations import select, shared_choice
from .shapes.reshaping import in_rows
from .stored.labels import as_chosen
from .table import Table, label_key

_SYNONYMS = (
    ("sex", "gender", "sexe", "sexo", "sesso", "geschlecht"),
    ("year", "period", "timeperiod", "yr", "annee", "anno", "ano", "jahr"),
)
_SEXES = {
    "female": r"[fw]|females?|wom[ae]n|femmes?|femmine|donne|mujer(es)?|frauen|weiblich"
    r"|(sexe)?feminin",
    "male": r"m|males?|m[ae]n|hommes?|maschi|uomini|hombres?|manner|mannlich|(sexe)?masculin",
    "both": r"t|total|both(sexes)?|all|persons",
}
_SEVERAL = (list, tuple, set, frozenset, range)
# The remark on a table whose rows were matched under other labels.
MATCHED = "rows with "
# Labels that any column may have, and that so prove nothing.
_COMMON = ("total", "t", "all", "both", "other", "none", "yes", "no", "true", "false")


def rows_for(
    table: Table,
    own: Mapping[str, object],
    where: Mapping[str, object],
    running: Mapping[str, str],
    *,
    firm: bool = False,
    values: str | None = None,
) -> Table:
    """The rows of one population, even if `table` has other names for its columns and labels.

    Args:
        own: A choice of rows for this file alone. A value may be a mapping from the population's
            labels to the file's.
        where: A choice for every file that has such columns.
        running: The values of the `by` columns, which come before both.
        firm: Whether `own` comes before all else, as the command's choice for one file does.
        values: The column that will be read, if it is named.
    """
    population, own, matched = {**where, **running}, dict(own), []
    table = as_chosen(_with_populations_in_rows(table, population, values), population)
    mapped = {key: labels for key, labels in own.items() if isinstance(labels, Mapping)}
    for joined, theirs in mapped.items():
        name, own[joined] = _mapped(table, joined, theirs, population)
        matched.append(f"{joined}={own[joined]} for {name}={population.pop(name)}")
    fixed = {table.column(key): own[key] for key in (own if firm else mapped)}
    for name, value in list(population.items()):
        column = counterpart(table, name, value)
        if column is None:
            continue
        title, label = table.title(column), _label_for(table, column, name, value)
        if column in fixed:
            del population[name]
            if name in running if label is None else _key(label) != _key(fixed[column]):
                warn(
                    f"{name}={value} takes the rows of {table.name} with {title}={fixed[column]}. "
                    f"If each {name} should have its own, choose no {title!r} for that file."
                )
        elif label is None and (table.find(name) is not None or fold(str(value)) == "m"):
            raise _unmatched(table, column, name, population)
        elif label is not None and label is not value:
            population[name] = label
            matched.append(f"{title}={label} for {name}={value}")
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
        elif key is None and len(labels) > 1:
            raise _unmatched(table, column, name, population)
        elif _agree(held, value):
            continue
        elif listed and name in running and key is not None and key in where:
            choice[key] = value
            warn(
                f"{name}={value} takes the rows of {table.name} with {title}={value}, and not "
                f"those with {title}={held}. Leave {title!r} out of --where."
            )
        else:
            warn(
                f"{name}={value} takes the rows of {table.name} with {title}={held}. If each "
                f"{name} should have its own, choose no {title!r}; this file has "
                f"{quoted(labels, 8)}."
            )
    rows = select(table, choice)
    return replace(rows, remarks=(*rows.remarks, *(MATCHED + each for each in matched)))


def _with_populations_in_rows(
    table: Table, population: Mapping[str, object], values: str | None
) -> Table:
    """With its blocks or years one below another, if that gives a column of the population."""
    absent = [item for item in population.items() if counterpart(table, *item) is None]
    named = Options(columns={} if values is None else {"value": values})
    stacked = in_rows(table, named, asked=True) if absent else table
    return stacked if any(counterpart(stacked, *item) is not None for item in absent) else table


def _mapped(
    table: Table, key: str, labels: Mapping[object, object], population: Mapping[str, object]
) -> tuple[str, object]:
    """The population's column that a mapping is for, and the file's label for its value."""
    column, known = table.column(key), {_key(ours): label for ours, label in labels.items()}
    names = [n for n, value in population.items() if counterpart(table, n, value) == column]
    found = [
        (name, known[ours])
        for name in names or population
        for ours in (_key(population[name]), _key(f"{name}={written(population[name])}"))
        if ours in known
    ]
    if len(found) == 1:
        return found[0]
    given = ", ".join(f"{name}={value}" for name, value in population.items())
    if found:
        example = f"{found[0][0]}={population[found[0][0]]}"
        raise InputError(
            f"The labels given for {key!r} of {table.name} fit several of {given}. Write each with "
            f"its column, as in {example!r}."
        )
    if not population:
        raise InputError(
            f"Labels are given for {key!r} of {table.name}, but no population is chosen. Choose "
            f"one with --where or all with --by, or keep some rows with {option('where')}."
        )
    raise InputError(
        f"The labels given for {key!r} of {table.name} are for {quoted(labels)}, and not for "
        f"{given}. Add its label."
    )


def _label_for(table: Table, column: int, name: str, value: object) -> object | None:
    """`value` if `column` may hold it, or else the only label there that names the same sex."""
    labels = table.groups(column)[1]
    # Beside H or V, or in a Spanish column, the label M may be for mujeres.
    spanish = fold(name) == "sexo", bool({"h", "v"} & set(map(fold, labels)))
    if fold(name) in _SYNONYMS[0] and fold(str(value)) == "m" and spanish[0] != spanish[1]:
        return (
            value if fold(table.title(column)) == fold(name) and "m" in map(fold, labels) else None
        )
    if isinstance(value, _SEVERAL) or _key(value) in map(_key, labels):
        return value
    with suppress(InputError):  # A label may also answer to its code.
        select(table, {table.title(column): value})
        return value
    if not {fold(name), fold(table.title(column))} & set(_SYNONYMS[0]):
        return None
    sexes = [_sex(label) for label in labels]
    if _sex(value) is None or sexes.count(_sex(value)) != 1:
        return None
    if spanish[1]:
        return None
    return labels[sexes.index(_sex(value))]


def _sex(label: object) -> str | None:
    return next(
        (sex for sex, words in _SEXES.items() if re.fullmatch(words, fold(str(label)))), None
    )


def warn_of_other_sex(own: Table, other: Table) -> None:
    """Warn if each of two tables says that it is of one sex, and they differ."""
    labels = [
        found[0]
        for table in (own, other)
        if (column := table.find(*_SYNONYMS[0])) is not None
        and len(found := table.groups(column)[1]) == 1
    ]
    if len(labels) == 2 and len({*map(_sex, labels)} - {None}) == 2:
        warn(
            f"The rows of {own.name} are for {labels[0]!r}, and those of {other.name} for "
            f"{labels[1]!r}. If that is not meant, give a file for the same sex."
        )


def warn_of_other_groups(
    table: Table, populations: Sequence[Mapping[str, str]], mix: Sequence[str]
) -> None:
    """Name the groups in a table of shares that are none of the mixed `populations`."""
    for name in mix:
        values = [each[name] for each in populations]
        if (column := counterpart(table, name, values[0])) is None:
            continue
        ours = [_label_for(table, column, name, value) for value in values]
        known = {*map(_key, ours), *map(_key, values), "", "total", "t", "all", "both"}
        others = [label for label in table.groups(column)[1] if _key(label) not in known]
        if others and None not in ours:
            warn(
                f"{table.name} also has the {table.title(column)} {quoted(others, 8)}, for which "
                "there is no model. Those people are left out, and the shares are among the rest."
            )


def _unmatched(
    table: Table, column: int, name: str, population: Mapping[str, object]
) -> InputError:
    title, labels = table.title(column), table.groups(column)[1]
    return InputError(
        f"No row of {table.name} matches {name}={population[name]}: its column {title!r} has "
        f"{quoted(labels, 12)}. {join_advice(title, str(population[name]))}"
    )


def join_advice(column: str, ours: str) -> str:
    """How to say which of a file's labels belongs to which population."""
    if flag := other_flag():
        form = f"{flag} {shlex.quote(f'join={column}={ours}:LABEL')}"
    else:
        form = f'where = {{ "{column}" = {{ "{ours}" = "LABEL" }} }}'
    return f"Give the file's label for each population, separated by commas, as in {form}."


@contextmanager
def joining_advised(running: Mapping[str, str]) -> Iterator[None]:
    """A second file's populations are not run, but matched: correct the advice that says so."""
    try:
        yield
    except InputError as error:
        message = str(error)
        if "holds several populations" not in message:
            raise
        message = re.sub(r", or run them all with by=.*?\(--by[^)]*\)", "", message)
        listed = re.search(r"\n  (.+?): '", message)
        if running and listed:
            name, value = next(iter(running.items()))
            message += f"\nOr do they differ by {name}? {join_advice(listed[1], value)}"
        raise InputError(message) from None


def counterpart(table: Table, name: str, value: object) -> int | None:
    """The column of `table` for a population's column: by its name, a synonym or its label."""
    if (found := table.find(name)) is not None:
        return found
    for synonyms in _SYNONYMS:
        if fold(name) in synonyms and (found := table.find(*synonyms)) is not None:
            return None if isinstance(value, _SEVERAL) else found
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
