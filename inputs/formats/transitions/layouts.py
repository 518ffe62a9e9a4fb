"""The layouts of tables of transitions: wide, long (dtms too) and matrix."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ....model.support import checks
from ....model.support.errors import InputError, warn
from ...options import Options, option, warn_unused
from ...tables.cells import tidy
from ...tables.populations import single_rows
from ...tables.stored.labels import named_by_code
from ...tables.table import Table, check_roles, label_key
from .assembly import Entries
from .matrices import is_bare, is_unlabelled, label_column, matrix_entries
from .names import arrow, find_transitions
from .row_keys import numbered, row_ages, row_durations, row_steps, state_labels, untimed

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
_TRANSITION = ("transition", "trans", "move", "from to")
_VALUE = (
    "p", "prob", "probability", "probs", "transition probability", "pij", "tp", "value", "estimate",
    "est", "rate", "hazard", "intensity",
)  # fmt: skip
# Such a name with a scale after it, as in "rate per 1000" or "probability (%)".
_SCALED = re.compile(
    rf"(transition|hazard)?[ _]?({'|'.join(_VALUE)})s?[ _,(\[]+(per(?![a-z])|%|‰)", re.IGNORECASE
)
_ROLES = ("age", "from", "to", "transition", "p", "duration")


def detect(table: Table, options: Options) -> str | None:
    """The layout that the table's columns point to."""
    given = options.columns
    if any(map(arrow, given)):
        return "wide"
    ends = table.role("from", given, *_FROM), table.role("to", given, *_TO)
    if None not in ends or table.role("transition", given, *_TRANSITION) is not None:
        return "long"
    if label_column(table, options) is not None or is_bare(table):
        return "matrix"
    if find_transitions(table.names, table.name)[0]:
        return "wide"
    return "matrix" if is_unlabelled(table, options) else None


def read_entries(table: Table, layout: str, options: Options) -> Entries:
    """The transitions in a table of one population."""
    check_roles({role: "" for role in options.columns if not arrow(role)}, _ROLES)
    if layout != "matrix":
        warn_unused(options, "orientation", f"{table.name} is a {layout} table and no matrix")
    read = {"wide": ("duration",), "long": _ROLES, "matrix": ("from", "to")}[layout]
    if layout == "long" and "transition" in options.columns:
        read = ("transition", "p", "duration")
    for role, name in options.columns.items():
        if role not in ("age", *read) and not (layout == "wide" and arrow(role)):
            warn(
                f"{role}={name} in {option('columns')} is not used, because {table.name} is read "
                f"in the {layout} layout. Leave it out, or set {option('layout')}."
            )
    entries = {"wide": _wide, "long": _long, "matrix": matrix_entries}[layout](table, options)
    return _as_named(entries, options)


def _as_named(entries: Entries, options: Options) -> Entries:
    """Labelled states go by their labels, except those that an option names by code."""
    start = options.start
    names = [*options.healthy, *options.absorbing]
    if isinstance(start, Mapping | str):
        names += [start] if isinstance(start, str) else map(str, start)
    codes = {
        label_key(tidy(cell)): cell.code
        for column in entries.keys
        if names and column is not None
        for cell in named_by_code(entries.table, column, names)
    }
    return replace(entries, states=[codes.get(label_key(s), s) for s in entries.states])


def _wide(table: Table, options: Options) -> Entries:
    named = ((table.column(name), arrow(role)) for role, name in options.columns.items())
    titled = checks.keyed(option("columns"), ((f"column {at + 1}", m) for at, m in named if m))
    by_hand = {int(title.split()[1]) - 1: transition for title, transition in titled.items()}
    try:
        found, heading = find_transitions(table.names, table.name)
    except InputError:
        if not by_hand:
            raise
        found, heading = {}, ""
    ends = {state for transition in by_hand.values() for state in transition}
    if by_hand and not ends & {state for transition in found.values() for state in transition}:
        found = {}
    found = {
        at: transition for at, transition in found.items() if transition not in by_hand.values()
    } | by_hand
    if not found:
        raise table.lacks("a transition, such as HU, p12 or H->U", "H->U")
    columns = sorted(found)
    for at in columns:
        twin = next(other for other in columns if found[other] == found[at])
        if not table.alike(at, twin):
            raise InputError(
                f"Columns {twin + 1} and {at + 1} of {table.name} both hold the transition from "
                f"{found[at][0]} to {found[at][1]}. Remove one of them."
            )
    table, ages, age = row_ages(table, options)
    if age is None and len(table) > 1:
        raise table.lacks("the age", "age")
    spent, duration = row_durations(table, ages, options)
    keys = [ages.start] if spent is None else [ages.start, spent]
    values = np.stack([table.numbers(at, missing=True) for at in columns], axis=1)
    rows = single_rows(table, keys, values, {age, duration, *columns}, "age")
    if np.isnan(values).any():
        for at in columns:
            table.numbers(at)
    states, origin, target = numbered([found[at] for at in columns])
    row = np.repeat(rows, len(columns))
    return Entries(
        table, "a wide table", states, row_steps(table, ages, options), row, ages.start[row],
        np.tile(origin, len(rows)), np.tile(target, len(rows)), values[rows].ravel(),
        None if spent is None else spent[row], heading, tuple(columns), (age, duration),
    )  # fmt: skip


def _long(table: Table, options: Options) -> Entries:
    given = options.columns
    table, ages, age = row_ages(table, options, blank=True)
    origin_at, target_at = table.role("from", given, *_FROM), table.role("to", given, *_TO)
    transition_at = table.role("transition", given, *_TRANSITION)
    step = None
    if origin_at is not None and target_at is not None and "transition" not in given:
        (left, origins), (right, targets) = (
            state_labels(table, origin_at),
            state_labels(table, target_at),
        )
        pairs, codes = np.unique(left * len(targets) + right, return_inverse=True)
        listed = [(origins[pair // len(targets)], targets[pair % len(targets)]) for pair in pairs]
        if by_age := untimed(listed, codes, ages):
            listed, ages, step = by_age
    elif transition_at is not None:
        codes, labels = state_labels(table, transition_at)
        found = find_transitions(labels, table.name)[0]
        table.require(
            np.isin(codes, list(found)), transition_at, "is not a transition",
            "are not transitions", "Write each as FROM->TO.",
        )  # fmt: skip
        listed = [found[at] for at in range(len(labels))]
    else:
        raise table.lacks(
            *(("the origin", "from") if origin_at is None else ("the destination", "to"))
        )
    spent, duration = row_durations(table, ages, options)
    used = {age, duration, origin_at, target_at, transition_at}
    value_at = _value_column(table, options, used)
    states, origin, target = numbered(listed)
    origin, target = origin[codes], target[codes]
    keys = [ages.start, origin, target] + ([] if spent is None else [spent])
    values = table.numbers(value_at, missing=True)
    rows = single_rows(table, keys, values, {*used, value_at}, "age and transition")
    if np.isnan(values).any():
        table.numbers(value_at)
    if age is not None:
        transition, blank = origin * len(states) + target, np.isnan(ages.start)
        table.require(
            ~blank | ~np.isin(transition, transition[~blank]), age, "has no age", "have no age",
            "Give the age. It may be blank only for a transition that is the same at all ages.",
        )  # fmt: skip
    steps = row_steps(table, ages, options)
    return Entries(
        table, "a long table" if step is None else "a dtms table", states,
        steps if step is None or steps is None else replace(steps, last=step),
        rows, ages.start[rows], origin[rows], target[rows], values[rows],
        None if spent is None else spent[rows], table.title(value_at), (value_at,),
        tuple(used), step is not None,
    )  # fmt: skip


def _value_column(table: Table, options: Options, used: set[int | None]) -> int:
    found = table.role("p", options.columns, *_VALUE)
    if found is not None:
        return found
    scaled = [at for at, name in enumerate(table.names) if at not in used and _SCALED.match(name)]
    if len(scaled) == 1:
        return scaled[0]
    fractions = [
        at
        for at in range(len(table.columns))
        if at not in used and (np.nan_to_num(table.parse(at)[0]) % 1 != 0).any()
    ]
    if len(fractions) != 1:
        raise table.lacks("the probability or rate", "p")
    return fractions[0]
