"""Tables of transitions that are laid out as matrices."""

import re
from dataclasses import replace

import numpy as np

from ....model.probabilities import ROW_TOLERANCE
from ....model.support import checks
from ....model.support.errors import InputError, warn
from ....model.support.limits import MAX_STATES
from ....model.support.types import Floats
from ...options import ORIENTATIONS, Options, option, warn_unused
from ...tables.ages import Steps, age_range, find_age
from ...tables.cells import fold
from ...tables.populations import first_rows, single_rows
from ...tables.table import Table, label_key
from .assembly import Entries
from .names import is_death
from .row_keys import numbered, row_ages, row_steps, state_labels, timed

_BOOKKEEPING = re.compile(r"|n|total|(row)?sum|count|id|index|row|year|period|wave|sex|gender")
_ALL_DEATHS = ("d", "dead", "death", "died")


def is_bare(table: Table) -> bool:
    """Whether the table is a matrix without any names."""
    return not any(table.headers) and len(table) <= len(table.columns)


def is_unlabelled(table: Table, options: Options) -> bool:
    """Whether the table is a square of numbers whose header alone names the states."""
    square = len(table) == len(table.columns) and find_age(table, options) is None
    return square and not any(np.isnan(table.parse(at)[0]).any() for at in range(len(table)))


def _state_name(header: str, labels: set[str]) -> str:
    """R puts an X or a V before a column name that is a number."""
    plain = re.sub(r"^[XV](?=\d+$)", "", header)
    return plain if label_key(plain) in labels else header


def label_column(table: Table, options: Options) -> int | None:
    """The column that lists the states after which other columns are named."""
    if "from" in options.columns or "to" in options.columns:
        return table.column(options.columns.get("from") or options.columns["to"])
    for at in dict.fromkeys([*range(min(len(table.columns), 8)), len(table.columns) - 1]):
        labels = set(map(fold, table.take(np.arange(min(len(table), 5000))).distinct(at)[1]))
        others = [headers for other, headers in enumerate(table.headers) if other != at]
        names = {fold(_state_name(h[0], labels)) for h in others if h and h[0]}
        if len(labels & names) >= max(len(labels) / 2 + 0.1, min(2, len(names))):
            return at
    return None


def matrix_entries(table: Table, options: Options) -> Entries:
    """The transitions in a matrix, or in a block of rows for each age."""
    label_at = label_column(table, options)
    if label_at is None and not (is_bare(table) or is_unlabelled(table, options)):
        raise table.lacks("the states after which the other columns are named", "from")
    table, ages, age = row_ages(table, options)
    if label_at is None:
        columns = list(range(len(table.columns)))
        heads = [table.title(at) if table.headers[at] else str(at + 1) for at in columns]
        codes, labels = np.arange(len(table)), heads[: len(table)]
    else:
        codes, labels = state_labels(table, label_at)
        keys = {label_key(label) for label in labels}
        spelled = {fold(label): label for label in labels}
        names = [_state_name(name, keys) for name in table.names]
        names = [
            name if label_key(name) in keys else spelled.get(fold(name), name) for name in names
        ]
        others = [at for at in range(len(names)) if at not in (label_at, age)]
        square = [at for at in others if label_key(names[at]) in keys]
        extra = [at for at in others if at not in square and _holds_transitions(table, at, options)]
        rest = [at for at in others if at not in square + extra]
        columns = sorted(square + extra + _whole_states(table, rest, square, extra, options))
        heads = [names[at] for at in columns]
    checks.whole(f"The number of states in {table.name}", len(heads), 1, MAX_STATES)
    checks.names(f"The header of {table.name}", map(label_key, heads))
    values = np.stack([table.numbers(at) for at in columns], axis=1)
    rows = single_rows(table, [ages.start, codes], values, {age, label_at, *columns}, "state")
    states, down, across = numbered([(label, head) for label in labels for head in heads])
    down, across = down[:: len(heads)][codes[rows]], across[: len(heads)]
    row = np.repeat(rows, len(heads))
    origin, target = np.repeat(down, len(heads)), np.tile(across, len(rows))
    corner = "" if label_at is None else fold(table.title(label_at))
    orientation = options.orientation
    for role, side in (("from", "rows"), ("to", "columns")):
        if role in options.columns or re.match(rf"{role}(state|stage|from|to|$)", corner):
            orientation = orientation or side
    if orientation is None:
        orientation = _orientation(table, values[rows], ages.start[rows], labels, heads, options)
    if checks.choice("orientation", orientation, ORIENTATIONS) == "columns":
        origin, target = target, origin
    if "from" in options.columns and "to" in options.columns:
        warn(
            f"to={options.columns['to']} in {option('columns')} is not used, because {table.name} "
            f"is read as a matrix. Leave it out, or set {option('layout', 'long')}."
        )
    entries = Entries(
        table, f"a matrix (origins in {orientation})", states, row_steps(table, ages, options), row,
        ages.start[row], origin, target, values[rows].ravel(), columns=tuple(columns),
        keys=(age, label_at),
    )  # fmt: skip
    return entries if age is not None else _by_age(entries, options)


def _by_age(entries: Entries, options: Options) -> Entries:
    """A matrix over states and ages, as dtms names them (Working_50), as transitions by age."""
    names, times = zip(*map(timed, entries.states), strict=True)
    before, after = np.array(times)[entries.origin], np.array(times)[entries.target]
    ages = np.unique(before[~np.isnan(before)])
    steps = np.diff(ages).round(9)
    if len(ages) < 3 or np.ptp(steps) > 0:
        return entries
    living = {name for name, time in zip(names, times, strict=True) if not np.isnan(time)}
    follows = np.isclose(after, before + steps[0]) | np.isnan(after)
    follows &= ~np.isnan(before) | (entries.origin == entries.target)
    # Stage_1, Stage_2 and so on give the same results as states, under the user's own names.
    stages = len(living) < 2 and steps[0] == 1
    every = len(living) * len(ages) == np.isfinite(times).sum()
    if stages or not every or entries.value[~follows].any():
        return entries
    # The last age has no next one, so its own block gives the zeros of survival.
    kept = follows | ((before == ages[-1]) & (after == ages[-1]))
    if options.ages is not None:
        low, high = age_range(options)
        kept &= ~((before < low) | (before > high))
        ages = ages[(ages >= low) & (ages <= high)]
        checks.whole(
            f"The number of ages of {entries.table.name} in {option('ages')}", len(ages), 1
        )
    states, place, _ = numbered([(name, name) for name in names])
    if options.step not in (None, steps[0]):
        warn_unused(
            options, "step", f"the states of {entries.table.name} are named with their ages"
        )
    return replace(
        entries, layout="a dtms matrix", states=states, steps=Steps(ages, float(steps[0])),
        row=entries.row[kept], age=before[kept], origin=place[entries.origin[kept]],
        target=place[entries.target[kept]], value=entries.value[kept],
    )  # fmt: skip


def _holds_transitions(table: Table, column: int, options: Options) -> bool:
    """Whether a column that no row is named after is a state, and not a label or a total."""
    name = table.title(column)
    if is_death(name) or name.casefold() in map(str.casefold, options.absorbing):
        return True
    numbers, words = table.parse(column)
    spare = fold(name) in ("total", "sum", "rowsum") or not any(table.headers[column])
    return not spare and not words.any() and bool((np.nan_to_num(numbers) % 1 != 0).any())


def _whole_states(
    table: Table, rest: list[int], square: list[int], extra: list[int], options: Options
) -> list[int]:
    """Those of the columns `rest`, of whole numbers, that are causes of death.

    Args:
        square: The columns that rows are named after.
        extra: The other columns that are known to be states.
    """
    chosen = {table.find(name) for name in (*options.where, *options.by)}
    numbers = {at: table.parse(at)[0] for at in (*rest, *square, *extra)}
    whole = []
    for at in rest:
        if at in chosen or _BOOKKEEPING.fullmatch(fold(next(iter(table.headers[at]), ""))):
            continue
        if (numbers[at] >= 0).all() and numbers[at].any():
            whole.append(at)
        elif (numbers[at] > 0).any() and np.isnan(numbers[at]).any():
            warn(
                f"The column {table.title(at)!r} of {table.name} is left out, because "
                f"{table.place(int(np.isnan(numbers[at]).argmax()))} has no number in it. If it "
                "is a cause of death, correct that cell."
            )
    if not whole or not square or options.absorbing:
        return []
    known = np.stack([numbers[at] for at in square + extra])
    unit = options.per or (100 if known.max() > 1.5 and not options.rates else 1)
    goal = 0 if options.rates or known.min() < 0 else unit
    for more in ([], whole):
        sums = known.sum(axis=0) + sum(numbers[at] for at in more)
        if (np.abs(sums - goal) <= ROW_TOLERANCE * unit).all():
            return more
    # No sum tells. Whole numbers are likely rates only if they are per hundred or more.
    taken = []
    if options.rates and unit > 1 and not any(fold(table.title(at)) in _ALL_DEATHS for at in extra):
        taken = [at for at in whole if numbers[at].max() <= unit]
    for at in whole:
        warn(
            f"The column {table.title(at)!r} of {table.name} holds whole numbers, and is "
            f"{'taken as a cause of death' if at in taken else 'left out as no state'}. List the "
            f"states that end a life with {option('absorbing')}."
        )
    return taken


def _orientation(
    table: Table,
    values: Floats,
    ages: Floats,
    labels: list[str],
    heads: list[str],
    options: Options,
) -> str:
    if len(labels) != len(heads):
        return "rows" if len(labels) < len(heads) else "columns"
    group = np.unique(np.nan_to_num(ages), return_inverse=True)[1]
    down = np.zeros((len(first_rows(group)), len(heads)))
    np.add.at(down, group, values)
    sums = {"rows": values.sum(axis=1), "columns": down.ravel()}
    whole = options.per or (100 if values.max() > 1.5 and not options.rates else 1)
    goal = 0 if options.rates or values.min() < 0 else 1
    exact = {side: (np.abs(s / whole - goal) <= ROW_TOLERANCE).mean() for side, s in sums.items()}
    within = {side: (s / whole <= 1 + ROW_TOLERANCE).all() for side, s in sums.items()}
    if len(heads) == 1 or (len(values) == len(heads) and np.array_equal(values, values.T)):
        return "rows"
    if max(exact.values()) > 0.6 and exact["rows"] != exact["columns"]:
        return max(exact, key=exact.__getitem__)
    if within["rows"] != within["columns"] and goal:
        return "rows" if within["rows"] else "columns"
    raise InputError(
        f"The sums of the matrix in {table.name} do not tell whether its origins are in rows or "
        f"in columns. Say which with {option('orientation', 'rows')} or "
        f"{option('orientation', 'columns')}."
    )
