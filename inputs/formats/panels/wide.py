"""A row for each person, with the wave inside the columns' names, as a row for each interview."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ....model.support.errors import InputError, quoted
from ....model.support.limits import require_memory
from ....model.support.types import Array
from ...options import option
from ...tables.cells import fold, written
from ...tables.table import Table
from .roles import USUAL

WAVE = "{wave}"
# The columns of one variable, by wave.
Family = dict[int, int]
_MARK = r"(wave|round|visit|[rwtv])"


def _families(table: Table, last: bool) -> dict[str, Family]:
    """Columns whose names differ only in their first number, or in their last."""
    found: dict[str, Family] = {}
    spelling: dict[str, str] = {}
    for at, headers in enumerate(table.headers):
        name = table.title(at) if any(headers) else ""
        if numbers := list(re.finditer("[0-9]{1,9}", name)):
            wave = numbers[-1 if last else 0]
            pattern = name[: wave.start()] + WAVE + name[wave.end() :]
            family = found.setdefault(spelling.setdefault(pattern.casefold(), pattern), {})
            if int(wave[0]) in family:
                table.column(name)  # Refuses two different columns under one name.
            family.setdefault(int(wave[0]), at)
    return found


def _stem(pattern: str) -> str:
    """The variable's name: adl for r{wave}adl, adl_{wave} and adl_w{wave}."""
    before, _, after = pattern.partition(WAVE)
    before = re.sub(rf"(^|[\W_]){_MARK}[\W_]?$", "", before, flags=re.I)
    return "_".join(filter(None, (part.strip(" _.-()") for part in (before, after)))) or pattern


def _matching(table: Table, pattern: str) -> Family:
    before, _, after = pattern.partition(WAVE)
    form = re.compile(f"{re.escape(before)}([0-9]{{1,9}}){re.escape(after)}", re.I)
    matches = (form.fullmatch(name) for name in table.names)
    family = {int(match[1]): table.column(match[0]) for match in matches if match}
    if not family:
        raise InputError(
            f"No column of {table.name} is called {pattern!r} with a number for {WAVE}. Its "
            f"columns are {quoted(table.names)}."
        )
    return family


def state_pattern(table: Table, given: Mapping[str, str]) -> str | None:
    """The pattern of the columns of states, or None if the table has a row for each interview."""
    name = given.get("state")
    if name and WAVE in name:
        return name
    wanted = [name] if name else USUAL["state"]
    if table.find(*wanted) is not None:
        return None
    families = _families(table, last=False) | _families(table, last=True)
    for stem in map(fold, wanted):
        found = [p for p, family in families.items() if len(family) > 1 and fold(_stem(p)) == stem]
        if len(found) > 1:
            raise InputError(
                f"The states in {table.name} may be in {quoted(found)}. Name one of these for the "
                f"role 'state' with {option('columns')}."
            )
        if found:
            return found[0]
    return None


def fixed_columns(table: Table) -> set[int]:
    """The columns of a table from `by_waves` that are the same in all of a person's rows."""
    varying = (any(WAVE in name or name == "wave" for name in names) for names in table.headers)
    return {at for at, varies in enumerate(varying) if not varies}


def wide_advice(table: Table) -> str:
    """A sentence on reading the table by waves, if its names allow that, and otherwise ""."""
    found = [pattern for pattern, family in _families(table, False).items() if len(family) > 1]
    if not found:
        return ""
    return (
        f" If it has a row for each person, name the states' columns with {WAVE} for the number, "
        f"as one of {quoted(found, 6)}."
    )


def by_waves(table: Table, state: str, given: Mapping[str, str]) -> tuple[Table, list[str]]:
    """The table with a row for each person and wave, and notes. Patterns name its new columns."""
    patterns = dict.fromkeys([state, *(name for name in given.values() if WAVE in name)])
    families = {pattern: _matching(table, pattern) for pattern in patterns}
    waves = sorted(families[state])
    taken = {at for family in families.values() for at in family.values()}
    # A column that is named for a role, such as the weight of wave 1, holds for all waves.
    named = (table.find(name) for name in given.values() if name and WAVE not in name)
    taken |= {at for at in named if at is not None}
    last = not re.search(r"[^\W_]", state.partition(WAVE)[2])
    for pattern, family in _families(table, last).items():
        if len(family.keys() & waves) > 1 and taken.isdisjoint(family.values()):
            families[pattern] = family
    varying = {at for family in families.values() for at in family.values()}
    fixed = [at for at in range(len(table.columns)) if at not in varying]
    names = {fold(table.title(at)) for at in fixed}
    stems = []
    for pattern in families:
        stem = _stem(pattern)
        while fold(stem) in names:
            stem += "_by_wave"
        names.add(fold(stem))
        stems.append((stem, pattern))
    headers = [table.headers[at] for at in fixed] + stems
    notes = [
        f"Waves {', '.join(map(str, waves))} are read from {quoted(families, 12)}.",
    ]
    spare = [at for family in families.values() for w, at in family.items() if w not in waves]
    if spare:
        notes.append(f"Not read, for a wave with no states: {quoted(map(table.title, spare), 8)}.")
    groups = [[table.columns[at]] * len(waves) for at in fixed] + [
        [table.columns[family[wave]] if wave in family else None for wave in waves]
        for family in families.values()
    ]
    return stacked(table, headers, groups, waves), notes


def stacked(
    table: Table,
    headers: Sequence[tuple[str, ...]],
    groups: Sequence[Sequence[Array | None]],
    waves: Sequence[int],
) -> Table:
    """Each person's waves in turn, from each variable's columns by wave. It adds "wave"."""
    size = 16.0 * len(table) * len(waves) * len(groups)
    require_memory(size, f"Reading {table.name}", "Keep only the columns that are needed.")
    columns = [_interleaved(group, len(table)) for group in groups]
    if not any(fold(name) == "wave" for names in headers for name in names):
        headers = [*headers, ("wave",)]
        columns.append(np.tile(np.array(waves, dtype=np.float64), len(table)))
    lines = table.lines.repeat(len(waves))
    return replace(table, headers=headers, columns=columns, lines=lines, by_person=True)


def _interleaved(group: Sequence[Array | None], n: int) -> Array:
    text = any(cells is not None and cells.dtype == object for cells in group)
    found = np.full((n, len(group)), "" if text else np.nan, dtype=object if text else np.float64)
    for at, cells in enumerate(group):
        if cells is not None:
            same = cells.dtype == found.dtype
            found[:, at] = cells if same else [written(cell) for cell in cells.tolist()]
    return found.ravel()
