"""Long and wide tables of states, read into one history for each person."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ....model.chain import Model, space_of
from ....model.support.errors import InputError, counted, located, quoted
from ....model.support.limits import require_memory
from ....model.support.types import Bools, Floats, Ints
from ...inference.p_values import Unread
from .columns import label_of, numbers, require, row_name, row_names

ABSENT, UNKNOWN = -1, -2


@dataclass(frozen=True)
class Histories:
    """The states that a table holds, with notes on how it was read."""

    states: Ints  # [person, step], counted from the model's first age; ABSENT outside a life.
    ended: Bools  # [person, step]: whether the person is in an absorbing state by then.
    shift: Ints  # [person]: the steps by which a start inside an open last age was moved back.
    who: Callable[[int], str]
    labels: frozenset[str]  # Those that occur, with "" if a history stops before its end.
    notes: tuple[str, ...]
    unread: tuple[Unread, ...]


def exact_ages(model: Model, step: Ints) -> Floats:
    """The age at which each step begins, going on past the model's last."""
    row = np.minimum(step, len(model.ages) - 1)
    return np.asarray(model.ages[row] + (step - row) * model.steps[-1])


def steps_at(model: Model, ages: Floats) -> tuple[Ints, Bools]:
    """The step that begins at each age, going on past the last; and whether there is one."""
    beyond = np.rint((ages - model.ages[-1]) / model.steps[-1]).clip(0, 1e9)
    row = np.searchsorted((model.ages[:-1] + model.ages[1:]) / 2, ages)
    gap = np.abs(model.ages[row] + beyond * model.steps[-1] - ages)
    return row + beyond.astype(np.int64), gap <= 0.1 * model.steps[row]


def state_codes(
    model: Model, cells: "pd.Series[Any]", states: Mapping[str, str]
) -> tuple[Ints, list[str]]:
    """Each cell's place among the model's states, or ABSENT or UNKNOWN; and the labels seen."""
    known = {name: k for k, name in enumerate(model.states + model.absorbing)}
    known |= {label: space_of(model).index(name, True) for label, name in states.items()}
    known[""] = ABSENT
    try:
        which, values = pd.factorize(cells)
    except TypeError:  # The cells are lists or the like.
        which, values = pd.factorize(cells.map(label_of))
    labels = [label_of(value) for value in values]
    codes = np.array([*(known.get(label, UNKNOWN) for label in labels), ABSENT])[which]
    return codes, [label for label in labels if label]


def _codes(
    model: Model, frame: pd.DataFrame, column: object, states: Mapping[str, str]
) -> tuple[Ints, list[str]]:
    codes, labels = state_codes(model, frame[column], states)
    advice = (
        f"The model's states are {quoted(model.states + model.absorbing)}. Map other labels to "
        "them with states= (--lives-state LABEL=STATE)."
    )
    require(frame, codes == UNKNOWN, column, "naming no state", advice)
    return codes, labels


def _matrix(people: int, steps: Ints) -> Ints:
    width = int(steps.max()) + 2
    require_memory(30.0 * people * width, "These histories", "Check their ages, or audit fewer.")
    return np.full((people, width), ABSENT)


def read_long(
    model: Model, frame: pd.DataFrame, roles: Mapping[str, Any], states: Mapping[str, str]
) -> tuple[Histories, Ints, Ints]:
    """The histories in a table of person, age and state; and each row's person and step."""
    person, ids = pd.factorize(frame[roles["person"]])
    require(frame, person < 0, roles["person"], "missing", "Give every row its person.")
    step, begins_step = steps_at(model, numbers(frame, roles["age"]))
    advice = f"Give the state at the ages at which steps begin, from {model.ages[0]:g} on."
    require(frame, ~begins_step, roles["age"], "at which no step of the model begins", advice)
    matrix, (codes, labels) = _matrix(len(ids), step), _codes(model, frame, roles["state"], states)
    matrix[person, step] = codes
    advice = "Give each person one state at each age."
    require(
        frame, matrix[person, step] != codes, roles["state"], "that a later row contradicts", advice
    )
    histories = _complete(
        model, matrix, states, set(labels),
        who=lambda k: f"person {label_of(ids[k])}",
        where=lambda cells: row_names(frame, cells[person, step]),
    )  # fmt: skip
    return histories, person, step


def column_steps(model: Model, by_age: Mapping[Any, float]) -> Ints:
    """The step of each column that is named by its age."""
    step, begins_step = steps_at(model, np.array(list(by_age.values())))
    repeated = pd.Index(step).duplicated()
    if not begins_step.all() or repeated.any():
        column = list(by_age)[(~begins_step | repeated).argmax()]
        raise InputError(
            f"Column {str(column)!r} of the lives is read as age {by_age[column]:g}, which is "
            "given twice or begins no step of the model.\nName each column by its age, from "
            f"{model.ages[0]:g} on. For totals, map the measures with columns= (--lives-column)."
        )
    return step


def read_wide(
    model: Model, frame: pd.DataFrame, by_age: Mapping[Any, float], states: Mapping[str, str]
) -> Histories:
    """The histories in a table with a column for each age."""
    step = column_steps(model, by_age)
    matrix, labels = _matrix(len(frame), step), set[str]()
    for column, at in zip(by_age, step, strict=True):
        matrix[:, at], found = _codes(model, frame, column, states)
        labels.update(found)

    def where(cells: Bools) -> str:
        chosen = [c for c, at in zip(by_age, step, strict=True) if cells[:, at].any()]
        return f"column{'s' * (len(chosen) > 1)} {quoted(chosen)}"

    return _complete(model, matrix, states, labels, lambda k: row_name(frame, k), where)


def _complete(
    model: Model, matrix: Ints, states: Mapping[str, str], labels: set[str],
    who: Callable[[int], str], where: Callable[[Bools], str],
) -> Histories:  # fmt: skip
    """Fill in deaths that go without saying, refuse gaps, and blank what follows each end."""
    living, rows = len(model.states), len(model.ages)
    stopped = space_of(model).index(states[""], True) if "" in states else None
    known = matrix != ABSENT
    first_known = known.argmax(axis=1)
    last_known = matrix.shape[1] - 1 - known[:, ::-1].argmax(axis=1)
    first = matrix[np.arange(len(matrix)), first_known]
    faults = [
        f"{who(k)}: no living state at the start"
        for k in np.flatnonzero((first < 0) | (first >= living))[:9]
    ]
    ages = exact_ages(model, np.arange(matrix.shape[1]))
    cause = np.full(len(matrix), ABSENT)
    ended, too_old, changed = np.zeros((3, *matrix.shape), dtype=np.bool_)
    for step in range(1, matrix.shape[1]):
        before, now, age = matrix[:, step - 1], matrix[:, step], ages[step]
        cause = np.where(before >= living, before, cause)
        dead = cause >= 0
        revived = dead & (now >= 0) & (now < living)
        faults += [
            f"{who(k)}: alive at age {age:g}, after dying" for k in np.flatnonzero(revived)[:9]
        ]
        changed[:, step] = dead & (now >= living) & (now != cause)
        now[dead] = ABSENT
        if step > rows and model.last_age != "open":
            too_old[:, step] = now >= 0
            now[first_known != step] = ABSENT  # A start at such an age is still tested.
        else:
            lacking = (before >= 0) & ~dead & (now == ABSENT)
            stops = lacking & (last_known < step)
            certain = step == rows and model.last_age == "close" and len(model.absorbing) == 1
            if (stopped is not None or certain) and stops.any():
                now[stops] = living if stopped is None else stopped
                labels.add("")
            missing = np.flatnonzero(lacking & (now < 0))
            faults += [f"{who(k)}: no state at age {age:g}" for k in missing[:9]]
        ended[:, step] = dead | (now >= living)
    if faults:
        raise located(
            "Some histories are incomplete or impossible to read.",
            faults[:5],
            "Give each person's state at every age up to the first in an absorbing state. If a "
            "history that stops means death, say so with states={'': 'D'} (--lives-state =D).",
        )
    shift = np.maximum(first_known - rows + 1, 0) * (model.last_age == "open")
    notes = _start_at_open_age(model, matrix, shift)
    unread = []
    if too_old.any():
        unread.append(
            Unread(
                f"after age {ages[rows]:g}",
                f"The model ends at age {ages[rows]:g}, so the later states of "
                f"{_people(too_old)} were not read ({where(too_old)}). Give a model with all of "
                "their ages, or cut the histories there.",
            )
        )
    if changed.any():
        unread.append(
            Unread(
                "after an absorbing state",
                f"The histories of {_people(changed)} go from one absorbing state to another, "
                f"which was not read ({where(changed)}). End each history at the first.",
            )
        )
    return Histories(matrix, ended, shift, who, frozenset(labels), notes, tuple(unread))


def _people(cells: Bools) -> str:
    return counted(int(cells.any(axis=1).sum()), "person", "people")


def _start_at_open_age(model: Model, matrix: Ints, late: Ints) -> tuple[str, ...]:
    """Move histories that begin inside an open last age back to its beginning."""
    for steps in np.unique(late[late > 0]):
        matrix[late == steps] = np.roll(matrix[late == steps], -steps, axis=1)
    note = (
        f"The histories of {_people(late[:, None] > 0)} begin after the open last age, "
        f"{model.ages[-1]:g}, and are read as if they began there."
    )
    return (note,) if late.any() else ()
