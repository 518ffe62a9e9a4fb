"""The layouts of tables of transitions: wide, long (dtms too) and matrix."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..model import checks
from ..model.arrays import Floats, Ints
from ..model.errors import InputError, quoted
from ..model.limits import MAX_STATES
from ..model.probabilities import ROW_TOLERANCE
from .age_column import Ages, Steps, find_age, read_ages, steps_of
from .cells import fold, is_missing
from .move_names import Move, arrow, find_moves, is_death
from .moves import Moves
from .options import ORIENTATIONS, Options, option
from .populations import first_rows, single_rows
from .table import Table, check_roles, label_key

_FROM = ("from", "from state", "state from", "origin", "orig", "source", "start state", "i")
_TO = (
    "to",
    "to state",
    "state to",
    "destination",
    "dest",
    "target",
    "end state",
    "next state",
    "j",
)
_MOVE = ("transition", "trans", "move", "from to")
_VALUE = (
    "p", "prob", "probability", "probs", "transition probability", "pij", "tp", "value", "estimate",
    "est", "rate", "hazard", "intensity",
)  # fmt: skip
_ROLES = ("age", "from", "to", "transition", "p", "duration")
_HEALTHY = ("h", "healthy", "well", "normal", "active", "disabilityfree", "nondisabled")
_TIMED = re.compile(r"(.+)_(\d+(?:\.\d+)?)")


def detect(table: Table, options: Options) -> str | None:
    """The layout that the table's columns point to."""
    given = options.columns
    if any(map(arrow, given)):
        return "wide"
    ends = table.role("from", given, *_FROM), table.role("to", given, *_TO)
    if None not in ends or table.role("transition", given, *_MOVE) is not None:
        return "long"
    if _label_column(table, options) is not None or _bare(table):
        return "matrix"
    if find_moves(table.names, table.name)[0]:
        return "wide"
    return "matrix" if _unlabelled(table, options) else None


def read_moves(table: Table, layout: str, options: Options) -> Moves:
    """The moves in a table of one population."""
    check_roles({role: "" for role in options.columns if not arrow(role)}, _ROLES)
    return {"wide": _wide, "long": _long, "matrix": _matrix}[layout](table, options)


def _ages(table: Table, options: Options, blank: bool = False) -> tuple[Table, Ages, int | None]:
    column = find_age(table, options)
    if column is None:
        column = table.role("age", options.columns, "time", "t", "cycle", "step")
    if column is None:
        nothing = np.full(len(table), np.nan)
        return table, Ages(nothing, nothing, nothing), None
    return *read_ages(table, column, options, blank=blank), column


def _steps(table: Table, ages: Ages, options: Options) -> Steps | None:
    return None if np.isnan(ages.start).all() else steps_of(table, ages, options)


def _durations(table: Table, ages: Ages, options: Options) -> tuple[Ints | None, int | None]:
    """Each row's duration as a count of steps, from the shortest in the table."""
    column = table.role("duration", options.columns, "duration", "dur")
    if column is None:
        return None, None
    spent = read_ages(table, column, Options(), blank=True)[1].start
    distinct = np.unique(spent[~np.isnan(spent)])
    if len(spent) != len(table) or not len(distinct):
        return None, column
    units = [1, options.step or 1, *np.diff(np.unique(ages.start))[:1]]
    if not any(np.allclose(np.diff(distinct), unit, atol=1e-3) for unit in units):
        raise InputError(
            f"The durations in {table.name} have a gap: {quoted(f'{d:g}' for d in distinct)}. "
            "Give one for each step spent in the state, up to the last, which holds from then on."
        )
    return np.searchsorted(distinct, np.nan_to_num(spent)).astype(np.int64), column


def _numbered(moves: Sequence[Move]) -> tuple[list[str], Ints, Ints]:
    """The states, origins first, and each move's ends as places among them."""
    states: dict[str, str] = {}
    for name in [move[0] for move in moves] + [move[1] for move in moves]:
        states.setdefault(label_key(name), name)
    if all(key.isdecimal() for key in states):
        states = dict(sorted(states.items(), key=lambda item: float(item[0])))
    # The first state is the default start, which the order of rows should not change.
    states = dict(sorted(states.items(), key=lambda item: fold(item[0]) not in _HEALTHY))
    place = {key: at for at, key in enumerate(states)}
    origin, target = np.array([[place[label_key(end)] for end in move] for move in moves]).T
    return list(states.values()), origin, target


def _wide(table: Table, options: Options) -> Moves:
    by_hand = {
        table.column(name): m for role, name in options.columns.items() if (m := arrow(role))
    }
    try:
        found, heading = find_moves(table.names, table.name)
    except InputError:
        if not by_hand:
            raise
        found, heading = {}, ""
    ends = {state for move in by_hand.values() for state in move}
    if by_hand and not ends & {state for move in found.values() for state in move}:
        found = {}
    found = {at: move for at, move in found.items() if move not in by_hand.values()} | by_hand
    if not found:
        raise table.lacks("a move, such as HU, p12 or H->U", "H->U")
    columns = sorted(found)
    for at in columns:
        twin = next(other for other in columns if found[other] == found[at])
        if not table.alike(at, twin):
            raise InputError(
                f"Columns {twin + 1} and {at + 1} of {table.name} both hold the move from "
                f"{found[at][0]} to {found[at][1]}. Remove one of them."
            )
    table, ages, age = _ages(table, options)
    if age is None and len(table) > 1:
        raise table.lacks("the age", "age")
    spent, duration = _durations(table, ages, options)
    keys = [ages.start] if spent is None else [ages.start, spent]
    values = np.stack([table.numbers(at, missing=True) for at in columns], axis=1)
    rows = single_rows(table, keys, values, {age, duration, *columns}, "age")
    if np.isnan(values).any():
        for at in columns:
            table.numbers(at)
    states, origin, target = _numbered([found[at] for at in columns])
    row = np.repeat(rows, len(columns))
    return Moves(
        table, "a wide table", states, _steps(table, ages, options), row, ages.start[row],
        np.tile(origin, len(rows)), np.tile(target, len(rows)), values[rows].ravel(),
        None if spent is None else spent[row], heading, tuple(columns),
    )  # fmt: skip


def _long(table: Table, options: Options) -> Moves:
    given = options.columns
    table, ages, age = _ages(table, options, blank=True)
    origin_at, target_at = table.role("from", given, *_FROM), table.role("to", given, *_TO)
    move_at = table.role("transition", given, *_MOVE)
    step = None
    if origin_at is not None and target_at is not None and "transition" not in given:
        (left, origins), (right, targets) = _labels(table, origin_at), _labels(table, target_at)
        pairs, codes = np.unique(left * len(targets) + right, return_inverse=True)
        listed = [(origins[pair // len(targets)], targets[pair % len(targets)]) for pair in pairs]
        if timed := _untimed(listed, codes, ages):
            listed, ages, step = timed
    elif move_at is not None:
        codes, labels = _labels(table, move_at)
        found = find_moves(labels, table.name)[0]
        table.require(
            np.isin(codes, list(found)), move_at, "is not a move", "are not moves",
            "Write each as FROM->TO.",
        )  # fmt: skip
        listed = [found[at] for at in range(len(labels))]
    else:
        raise table.lacks(*(("the origin", "from") if origin_at is None else ("the target", "to")))
    spent, duration = _durations(table, ages, options)
    used = {age, duration, origin_at, target_at, move_at}
    value_at = _value_column(table, options, used)
    states, origin, target = _numbered(listed)
    origin, target = origin[codes], target[codes]
    keys = [ages.start, origin, target] + ([] if spent is None else [spent])
    values = table.numbers(value_at, missing=True)
    rows = single_rows(table, keys, values, {*used, value_at}, "age and move")
    if np.isnan(values).any():
        table.numbers(value_at)
    if age is not None:
        move, blank = origin * len(states) + target, np.isnan(ages.start)
        table.require(
            ~blank | ~np.isin(move, move[~blank]), age, "has no age", "have no age",
            "Give the age. It may be blank only for a move that is the same at all ages.",
        )  # fmt: skip
    steps = _steps(table, ages, options)
    return Moves(
        table, "a long table" if step is None else "a dtms table", states,
        steps if step is None or steps is None else replace(steps, last=step),
        rows, ages.start[rows], origin[rows], target[rows], values[rows],
        None if spent is None else spent[rows], table.title(value_at), (value_at,),
        step is not None,
    )  # fmt: skip


def _labels(table: Table, column: int) -> tuple[Ints, list[str]]:
    codes, labels = table.groups(column)
    # "NA" is the mark of a missing cell, but can also be a move from N to A.
    named = np.array(
        [not is_missing(label) or (label == "NA" and "NN" in labels) for label in labels]
    )
    table.require(named[codes], column, "names no state", "name no state", "Fill in the state.")
    return codes, labels


def _untimed(moves: list[Move], codes: Ints, ages: Ages) -> tuple[list[Move], Ages, float] | None:
    """The moves, ages and step of a dtms table, whose states are named like Working_50."""
    plain, times, steps = [], [], set()
    for origin, target in moves:
        before, after = _TIMED.fullmatch(origin), _TIMED.fullmatch(target)
        if not before and origin != target:
            return None
        plain.append((before[1] if before else origin, after[1] if after else target))
        times.append(float(before[2]) if before else np.nan)
        if before and after:
            steps.add(round(float(after[2]) - float(before[2]), 9))
    start = np.array(times)[codes]
    if len(steps) != 1 or min(steps) <= 0 or (np.abs(start - ages.start) > 1e-3).any():
        return None
    if np.isnan(ages.start).all():
        if len(np.unique(start)) < 3 or len({origin for origin, _ in plain}) < 2:
            return None
        ages = replace(ages, start=start)
    return plain, ages, steps.pop()


def _value_column(table: Table, options: Options, used: set[int | None]) -> int:
    found = table.role("p", options.columns, *_VALUE)
    if found is not None:
        return found
    fractions = [
        at
        for at in range(len(table.columns))
        if at not in used and (np.nan_to_num(table.parse(at)[0]) % 1 != 0).any()
    ]
    if len(fractions) != 1:
        raise table.lacks("the probability or rate", "p")
    return fractions[0]


def _bare(table: Table) -> bool:
    return not any(table.headers) and len(table) <= len(table.columns)


def _unlabelled(table: Table, options: Options) -> bool:
    """Whether the table is a square of numbers whose header alone names the states."""
    square = len(table) == len(table.columns) and find_age(table, options) is None
    return square and not any(np.isnan(table.parse(at)[0]).any() for at in range(len(table)))


def _state_name(header: str, labels: set[str]) -> str:
    """R puts an X or a V before a column name that is a number."""
    plain = re.sub(r"^[XV](?=\d+$)", "", header)
    return plain if label_key(plain) in labels else header


def _label_column(table: Table, options: Options) -> int | None:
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


def _matrix(table: Table, options: Options) -> Moves:
    label_at = _label_column(table, options)
    if label_at is None and not (_bare(table) or _unlabelled(table, options)):
        raise table.lacks("the states after which the other columns are named", "from")
    table, ages, age = _ages(table, options)
    if label_at is None:
        columns = list(range(len(table.columns)))
        heads = [table.title(at) if table.headers[at] else str(at + 1) for at in columns]
        codes, labels = np.arange(len(table)), heads[: len(table)]
    else:
        codes, labels = _labels(table, label_at)
        keys = {label_key(label) for label in labels}
        spelled = {fold(label): label for label in labels}
        names = [_state_name(name, keys) for name in table.names]
        names = [
            name if label_key(name) in keys else spelled.get(fold(name), name) for name in names
        ]
        columns = [
            at
            for at, name in enumerate(names)
            if at not in (label_at, age)
            and (label_key(name) in keys or _holds_moves(table, at, options))
        ]
        heads = [names[at] for at in columns]
    checks.whole(f"The number of states in {table.name}", len(heads), 1, MAX_STATES)
    checks.names(f"The header of {table.name}", map(label_key, heads))
    values = np.stack([table.numbers(at) for at in columns], axis=1)
    rows = single_rows(table, [ages.start, codes], values, {age, label_at, *columns}, "state")
    states, down, across = _numbered([(label, head) for label in labels for head in heads])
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
    return Moves(
        table, f"a matrix (origins in {orientation})", states, _steps(table, ages, options), row,
        ages.start[row], origin, target, values[rows].ravel(),
    )  # fmt: skip


def _holds_moves(table: Table, column: int, options: Options) -> bool:
    """Whether a column that no row is named after is a state, and not a label or a total."""
    name = table.title(column)
    if is_death(name) or name in options.absorbing:
        return True
    numbers, words = table.parse(column)
    spare = fold(name) in ("total", "sum", "rowsum") or not any(table.headers[column])
    return not spare and not words.any() and bool((np.nan_to_num(numbers) % 1 != 0).any())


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
