"""Tables of lives from elsewhere, checked and turned into arrays."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..model.arrays import Bools, Floats, Ints
from ..model.chain import Model
from ..model.errors import InputError, counted, located, quoted, unknown
from ..model.limits import require_memory

_ROLES = {
    "person": ("person", "id", "pid", "individual", "subject"),
    "age": ("age", "time"),
    "state": ("state", "status"),
}
_AGE_COLUMN = re.compile(r"(?:[A-Za-z]+[ _.]?)?(\d+(?:\.\d+)?)")
_ABSENT = -1


@dataclass(frozen=True)
class Histories:
    """`states[person, step]` at each exact age, counted from the model's first; -1 if none."""

    states: Ints


def _find(frame: pd.DataFrame, names: Sequence[str]) -> Any:
    """The column with the first of these names, in any letter case if need be."""
    for fold in (str, lambda label: str(label).strip().casefold()):
        for name in names:
            found = [column for column in frame.columns if fold(column) == fold(name)]
            if len(found) > 1:
                raise InputError(f"The lives have {len(found)} columns called {name!r}. Keep one.")
            if found:
                return found[0]
    return None


def _require(frame: pd.DataFrame, bad: Bools, column: object, problem: str, advice: str) -> None:
    if bad.any():
        cells = frame[column].iloc[np.flatnonzero(bad)[:5]]
        where = "line" if frame.index.name == "line" else "row"
        raise located(
            f"Column {str(column)!r} of the lives has {counted(int(bad.sum()), 'value', 'values')} "
            f"{problem}.",
            [f"{where} {at}: {'missing' if pd.isna(cell) else cell}" for at, cell in cells.items()],
            advice,
            int(bad.sum()),
        )


def _numbers(frame: pd.DataFrame, column: object) -> Floats:
    values = pd.to_numeric(frame[column], errors="coerce").to_numpy(float, na_value=np.nan)
    advice = "Fill them in at the source: leaving those people out would bias the audit."
    _require(frame, ~(np.abs(values) < 1e100), column, "missing or not a usable number", advice)
    return values


def lacks_only_total(names: Sequence[str], frame: object, columns: Mapping[str, str]) -> bool:
    """Whether the lives hold every measure but "total", which mcwr adds unasked."""
    if not isinstance(frame, pd.DataFrame) or len(names) < 2 or "total" in columns:
        return False
    return [name for name in names if _find(frame, [columns.get(name, name)]) is None] == ["total"]


def parse(
    model: Model,
    names: Sequence[str],
    frame: pd.DataFrame,
    columns: Mapping[str, str],
    states: Mapping[Any, str],
) -> Floats | Histories:
    """Totals `[measure, person]` if there is a column for each measure, or else histories."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError("lives must be a DataFrame. Read a file with mcwr.read_lives.")
    if not len(frame):
        raise InputError("The lives have no rows. Give one row for each person.")
    for role, column in columns.items():
        if role not in (*names, *_ROLES):
            raise unknown("measure or role in columns", role, (*names, *_ROLES))
        if _find(frame, [column]) is None:
            raise unknown("column of the lives", column, map(str, frame.columns))
    found = {name: _find(frame, [columns.get(name, name)]) for name in names}
    roles = {
        role: _find(frame, [columns[role]] if role in columns else usual)
        for role, usual in _ROLES.items()
    }
    is_long = None not in roles.values() and frame[roles["person"]].duplicated().any()
    if None not in found.values() and not is_long:
        return np.array([_numbers(frame, column) for column in found.values()])
    if None not in roles.values():
        return _long(model, frame, roles, states)
    by_age = {c: float(m[1]) for c in frame.columns if (m := _AGE_COLUMN.fullmatch(str(c).strip()))}
    if len(by_age) > 2 and all(column is None for column in found.values()):
        return _wide(model, frame, by_age, states)
    missing = [name for name, column in found.items() if column is None]
    raise InputError(
        f"The lives have no column for {quoted(missing)}; their columns are "
        f"{quoted(frame.columns)}.\nMap each measure to its column with columns= (--lives-column "
        f"{missing[0]}=NAME). Histories need person, age and state, or a column for each age."
    )


def _steps(model: Model, ages: Floats) -> tuple[Ints, Bools]:
    """The step that begins at each age, going on past the last; and whether there is one."""
    beyond = np.rint((ages - model.ages[-1]) / model.steps[-1]).clip(0, 1e9)
    row = np.searchsorted((model.ages[:-1] + model.ages[1:]) / 2, ages)
    gap = np.abs(model.ages[row] + beyond * model.steps[-1] - ages)
    return row + beyond.astype(np.int64), gap <= 0.1 * model.steps[row]


def _label(value: Any) -> str:
    if value is None or pd.isna(value):
        return ""
    whole = isinstance(value, float | np.floating) and float(value).is_integer()
    return str(int(value) if whole else value).strip()


def _codes(model: Model, frame: pd.DataFrame, column: object, states: Mapping[Any, str]) -> Ints:
    known = {name: k for k, name in enumerate(model.states + model.absorbing)}
    known |= {_label(label): model._state_index(name, True) for label, name in states.items()}
    known[""] = _ABSENT
    which, labels = pd.factorize(frame[column])
    codes = np.array([*(known.get(_label(label), -2) for label in labels), _ABSENT])[which]
    advice = (
        f"The model's states are {quoted(model.states + model.absorbing)}. Map other labels to "
        "them with states= (--lives-state LABEL=STATE)."
    )
    _require(frame, codes == -2, column, "naming no state", advice)
    return codes


def _matrix(people: int, steps: Ints) -> Ints:
    width = int(steps.max()) + 2
    require_memory(30.0 * people * width, "These histories", "Check their ages, or audit fewer.")
    return np.full((people, width), _ABSENT)


def _long(
    model: Model, frame: pd.DataFrame, roles: Mapping[str, Any], states: Mapping[Any, str]
) -> Histories:
    person, ids = pd.factorize(frame[roles["person"]])
    _require(frame, person < 0, roles["person"], "missing", "Give every row its person.")
    step, on_grid = _steps(model, _numbers(frame, roles["age"]))
    advice = f"Give the state at the ages at which steps begin, from {model.ages[0]:g} on."
    _require(frame, ~on_grid, roles["age"], "at which no step of the model begins", advice)
    matrix, codes = _matrix(len(ids), step), _codes(model, frame, roles["state"], states)
    matrix[person, step] = codes
    advice = "Give each person one state at each age."
    _require(
        frame, matrix[person, step] != codes, roles["state"], "that a later row contradicts", advice
    )
    return _complete(model, matrix, lambda k: f"person {_label(ids[k])}", states)


def _wide(
    model: Model, frame: pd.DataFrame, by_age: Mapping[Any, float], states: Mapping[Any, str]
) -> Histories:
    step, on_grid = _steps(model, np.array(list(by_age.values())))
    repeated = pd.Index(step).duplicated()
    if not on_grid.all() or repeated.any():
        column = list(by_age)[(~on_grid | repeated).argmax()]
        raise InputError(
            f"Column {str(column)!r} of the lives is read as age {by_age[column]:g}, which is "
            "given twice or begins no step of the model.\nName each column by its age, from "
            f"{model.ages[0]:g} on. For totals, map the measures with columns= (--lives-column)."
        )
    matrix = _matrix(len(frame), step)
    for column, at in zip(by_age, step, strict=True):
        matrix[:, at] = _codes(model, frame, column, states)
    where = "line" if frame.index.name == "line" else "row"
    return _complete(model, matrix, lambda k: f"{where} {frame.index[k]}", states)


def _complete(model: Model, matrix: Ints, who: Any, states: Mapping[Any, str]) -> Histories:
    """Fill in deaths that go without saying, refuse gaps, and blank what follows each end."""
    living, rows = len(model.states), len(model.ages)
    blank = [model._state_index(name, True) for label, name in states.items() if not _label(label)]
    known = matrix != _ABSENT
    last_known = matrix.shape[1] - 1 - known[:, ::-1].argmax(axis=1)
    first = matrix[np.arange(len(matrix)), known.argmax(axis=1)]
    faults = [
        f"{who(k)}: no living state at the start"
        for k in np.flatnonzero((first < 0) | (first >= living))[:9]
    ]
    dead = np.zeros(len(matrix), dtype=np.bool_)
    for step in range(1, matrix.shape[1]):
        before, now = matrix[:, step - 1], matrix[:, step]
        dead |= before >= living
        age = model.ages[min(step, rows - 1)] + max(step - rows + 1, 0) * model.steps[-1]
        revived = dead & (now >= 0) & (now < living)
        faults += [
            f"{who(k)}: alive at age {age:g}, after dying" for k in np.flatnonzero(revived)[:9]
        ]
        now[dead] = _ABSENT
        if step > rows and model.last_age != "open":
            now[:] = _ABSENT
            continue
        lacking = (before >= 0) & ~dead & (now == _ABSENT)
        certain = step == rows and model.last_age == "close" and len(model.absorbing) == 1
        if blank or certain:
            now[lacking & (last_known < step)] = blank[0] if blank else living
        faults += [
            f"{who(k)}: no state at age {age:g}" for k in np.flatnonzero(lacking & (now < 0))[:9]
        ]
    if faults:
        raise located(
            "Some histories are incomplete or impossible to read.",
            faults[:5],
            "Give each person's state at every age up to the first in an absorbing state. If a "
            "history that stops means death, say so with states={'': 'D'} (--lives-state =D).",
        )
    return Histories(matrix)
