"""Models as tidy tables that read back unchanged."""

import json
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ...model.chain import LAST_AGES, Model, require_model, space_of
from ...model.support import checks
from ...model.support.errors import InputError
from ...model.support.limits import MAX_AGES, MAX_STATES, require_memory
from ..tables.cells import is_missing, tidy
from ..tables.populations import single_rows
from ..tables.table import Table
from .tables import table_format, write_table
from .writing import Location

FORMAT = 1
_MARK = "mcwr_format"


def write_model(model: Model, path: Location, *, inputs: Iterable[Location] = ()) -> None:
    """Write a model as a table from which `read_transitions` makes an equal model.

    Args:
        model: The Markov chain, from `mcwr.Model`, a `from_*` function or a reader.
        path: The file to write. Its name ends in .csv, .tsv, .csv.gz, .tsv.gz, .json or .xlsx.
        inputs: Files that must not be overwritten.

    Raises:
        InputError: If the suffix is not known, or the file cannot be written or is one of `inputs`.

    Examples:
        >>> import mcwr
        >>> model = mcwr.examples.italy()
        >>> mcwr.write_model(model, "italy.csv")
        >>> mcwr.read_transitions("italy.csv") == model
        True
    """
    frame = model_frame(model)
    if table_format(path) == ".xlsx":
        # A workbook's numbers keep 16 digits of the 17 that a float needs.
        for name in frame.select_dtypes("float").columns:
            frame[name] = [_for_workbook(value) for value in frame[name].tolist()]
    write_table(frame, path, inputs=inputs)


def _for_workbook(value: float) -> float | str:
    return value if np.isnan(value) or float(f"{value:.16g}") == value else repr(value)


def model_frame(model: Model) -> pd.DataFrame:
    """One row for each age and possible transition."""
    model = require_model(model)
    listed = model.P != 0
    listed[0, 0] = True  # A full first row fixes the order of the states.
    age, origin, target = np.nonzero(listed)
    names = np.array([_encoded(name) for name in model.states + model.absorbing], dtype=object)
    space = space_of(model)
    state = space.state_of
    spent = np.arange(len(state)) - np.searchsorted(state, state)
    notes = [_encoded(note) for note in model.notes if not note.startswith("Read ")][: len(age)]
    columns = {
        "age": model.ages[age],
        "from": names[state[origin]],
        "duration": None if space.is_plain else spent[origin],
        "to": names[state[target]],
        "to_duration": None if space.is_plain else spent[target],
        "p": model.P[age, origin, target],
        "step": model.steps[age],
        "ax": model.ax[age],
        "prevalence": None if model.prevalence is None else model.prevalence[age, state[origin]],
        "last_age": model.last_age,
        _MARK: FORMAT,
        "note": notes + [""] * (len(age) - len(notes)) if notes else None,
    }
    return pd.DataFrame({name: cells for name, cells in columns.items() if cells is not None})


def _encoded(name: str) -> str:
    """A name that a reader or a spreadsheet might alter is written as a JSON string."""
    plain = re.fullmatch(r"[^\W\d_][\w .,'()+-]*|0|[1-9]\d{0,8}", name) and tidy(name) == name
    special = is_missing(name) or name.lower() in ("true", "false", "none", "inf")
    return name if plain and not special else json.dumps(name).replace("  ", " \\u0020")


def _decoded(text: str) -> str:
    try:
        return str(json.loads(text)) if text.startswith('"') else text
    except ValueError:
        return text


def is_export(table: Table) -> bool:
    """Whether `write_model` wrote the table."""
    return table.find(_MARK) is not None


def is_continuous(table: Table) -> bool:
    """Whether an exported table holds a model in continuous time."""
    return table.find("rate") is not None and table.find("p") is None


def model_from_export(table: Table, last_age: str | None) -> Model:
    """The model in a table of `write_model`."""
    at = table.column
    table.require(
        table.numbers(at(_MARK)) == FORMAT, at(_MARK), "names an unknown format",
        "name an unknown format", f"This release reads format {FORMAT}. Upgrade mcwr.",
    )  # fmt: skip
    age, p, steps, ax = (table.numbers(at(name)) for name in ("age", "p", "step", "ax"))
    ages, first, index = np.unique(age, return_index=True, return_inverse=True)
    checks.whole("The number of ages", len(ages), 1, MAX_AGES)
    origins, targets = table.text(at("from")), table.text(at("to"))
    living = set(origins)
    names = sorted(dict.fromkeys([*targets, *origins]), key=lambda name: name not in living)
    checks.whole("The number of living states", len(living), 1, MAX_STATES)
    origin, target = (pd.Index(names).get_indexer(pd.Index(ends)) for ends in (origins, targets))
    counts, spent = np.ones(len(names), dtype=np.int64), []
    for name, state in (("duration", origin), ("to_duration", target)):
        column = table.find(name)
        given = np.zeros(len(table)) if column is None else table.numbers(column)
        table.require(
            np.isin(given, np.arange(MAX_STATES)) & ((given == 0) | (state < len(living))),
            column or 0, "is no duration", "are no durations", "Count steps in a state from 0.",
        )  # fmt: skip
        spent.append(given.astype(np.int64))
        np.maximum.at(counts, state, spent[-1] + 1)
    entry = np.append(0, counts.cumsum())
    row, column_of = entry[origin] + spent[0], entry[target] + spent[1]
    used = {table.find(name) for name in ("age", "from", "to", "p", "duration", "to_duration")}
    single_rows(table, [index, row, column_of], p, used, "age and transition")
    shape = len(ages), int(entry[len(living)]), int(entry[-1])
    require_memory(24.0 * np.prod(shape, dtype=float), "This model", "Use fewer states or ages.")
    P = np.zeros(shape)
    P[index, row, column_of] = p

    table.require(ax == ax[first][index], at("ax"), *_UNEQUAL)
    widths = np.append(np.diff(ages), steps[first[-1]])
    table.require(
        np.abs(steps - widths[index]) < 1e-6, at("step"), "does not lead to the next age",
        "do not lead to the next age", "Restore the missing ages, or correct the step.",
    )  # fmt: skip
    rules = np.char.lower(table.text(at("last_age")).astype(str))
    table.require(rules == rules[0], at("last_age"), *_UNEQUAL)
    prevalence = None
    if (column := table.find("prevalence")) is not None:
        prevalence, shares = np.zeros((len(ages), len(living))), table.numbers(column)
        prevalence[index, origin] = shares
        table.require(prevalence[index, origin] == shares, column, *_UNEQUAL)
    notes = [] if (column := table.find("note")) is None else table.distinct(column)[1]
    states = [_decoded(name) for name in names]
    try:
        return Model(
            P, ages=ages, step=widths[-1], ax=ax[first], states=states[: len(living)],
            absorbing=states[len(living) :],
            last_age=checks.choice("last_age", last_age or str(rules[0]), LAST_AGES),
            prevalence=prevalence, durations=counts[: len(living)].tolist(),
            notes=[f"Read {table.name} as an exported model.", *map(_decoded, filter(None, notes))],
        )  # fmt: skip
    except InputError as error:
        raise InputError(f"{table.name}: {error}") from None


_UNEQUAL = (
    "differs from the others of its kind",
    "differ from the others of their kind",
    "Give one last_age for the model, one ax for each age, and one prevalence for each state.",
)
