"""What each row of a table of transitions is for: its age, duration and states."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....model.support.errors import InputError, quoted
from ....model.support.types import Ints
from ...options import Options
from ...tables.ages import Ages, Steps, find_age, read_ages, steps_of
from ...tables.cells import fold, is_missing
from ...tables.table import Table, label_key
from .names import Transition

_HEALTHY = ("h", "healthy", "well", "normal", "active", "disabilityfree", "nondisabled")
_TIMED = re.compile(r"(.+?)(?:_|(?<=\D)[-.:])(\d+(?:\.\d+)?)")


def row_ages(table: Table, options: Options, blank: bool = False) -> tuple[Table, Ages, int | None]:
    """The rows within `options.ages`, their ages, and the column of ages if there is one."""
    column = find_age(table, options)
    if column is None:
        column = table.role("age", options.columns, "time", "t", "cycle", "step")
    if column is None:
        nothing = np.full(len(table), np.nan)
        return table, Ages(nothing, nothing, nothing), None
    return *read_ages(table, column, options, blank=blank), column


def row_steps(table: Table, ages: Ages, options: Options) -> Steps | None:
    """The table's steps, if it has ages."""
    return None if np.isnan(ages.start).all() else steps_of(table, ages, options)


def row_durations(table: Table, ages: Ages, options: Options) -> tuple[Ints | None, int | None]:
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


def numbered(transitions: Sequence[Transition]) -> tuple[list[str], Ints, Ints]:
    """The states, origins first, and each transition's ends as places among them."""
    states: dict[str, str] = {}
    for name in [transition[0] for transition in transitions] + [
        transition[1] for transition in transitions
    ]:
        states.setdefault(label_key(name), name)
    if all(key.isdecimal() for key in states):
        states = dict(sorted(states.items(), key=lambda item: float(item[0])))
    # The first state is the default start, which the order of rows should not change.
    states = dict(sorted(states.items(), key=lambda item: fold(item[0]) not in _HEALTHY))
    place = {key: at for at, key in enumerate(states)}
    origin, target = np.array(
        [[place[label_key(end)] for end in transition] for transition in transitions]
    ).T
    return list(states.values()), origin, target


def state_labels(table: Table, column: int) -> tuple[Ints, list[str]]:
    """Each row's place among the states that a column names, and those states."""
    codes, labels = table.groups(column)
    # "NA" is the mark of a missing cell, but can also be a transition from N to A.
    named = np.array(
        [not is_missing(label) or (label == "NA" and "NN" in labels) for label in labels]
    )
    table.require(named[codes], column, "names no state", "name no state", "Fill in the state.")
    return codes, labels


def timed(state: str) -> tuple[str, float]:
    """The state and the age in a name such as Working_50. The age is NaN if there is none."""
    match = _TIMED.fullmatch(state)
    return (match[1], float(match[2])) if match else (state, np.nan)


def untimed(
    transitions: list[Transition], codes: Ints, ages: Ages
) -> tuple[list[Transition], Ages, float] | None:
    """The transitions, ages and step of a dtms table, whose states are named like Working_50."""
    plain, times, steps = [], [], set()
    for origin, target in transitions:
        (before, time), (after, next_time) = timed(origin), timed(target)
        if np.isnan(time) and origin != target:
            return None
        plain.append((before, after))
        times.append(time)
        if not np.isnan(next_time - time):
            steps.add(round(next_time - time, 9))
    start = np.array(times)[codes]
    if len(steps) != 1 or min(steps) <= 0 or (np.abs(start - ages.start) > 1e-3).any():
        return None
    if np.isnan(ages.start).all():
        # Stage_1, Stage_2 and so on give the same results as states, under the user's own names.
        stages = len({origin for origin, _ in plain}) < 2 and min(steps) == 1
        if len(np.unique(start)) < 3 or stages:
            return None
        ages = replace(ages, start=start)
    return plain, ages, steps.pop()
