"""The role of each column in a table that was read, asked of the reader that read it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ...model.chain import Model
from ...model.panel import Panel
from ...model.support.errors import counted
from ...model.support.types import Floats
from ..formats.counts import Counted
from ..formats.life_table_columns import find_counts, find_functions
from ..formats.prevalence import as_unhealthy, shares_from
from ..formats.transitions import layouts
from ..formats.transitions.assembly import Entries
from ..options import Options
from ..tables.ages import find_age
from ..tables.table import Table

Roles = dict[int, str]


@dataclass(frozen=True)
class _Watched(Table):
    """A table that keeps what a reader found in it, and which columns it took as numbers."""

    found: dict[str, int] = field(default_factory=dict)
    read: set[int] = field(default_factory=set)

    def role(self, role: str, given: Mapping[str, str], *usual: str) -> int | None:
        at = super().role(role, given, *usual)
        self.found.update({} if at is None else {role: at})
        return at

    def numbers(self, column: int, *, missing: bool = False) -> Floats:
        self.read.add(column)
        return super().numbers(column, missing=missing)


def _age(table: Table, options: Options) -> Roles:
    return {} if (at := find_age(table, options)) is None else {at: "age"}


def of_life_table(table: Table, options: Options, model: Model | None) -> Roles:
    """The functions that were found, without those that the note of the `model` leaves out."""
    if (counts := find_counts(table, options)) is not None:
        return _age(table, options) | dict(zip(counts, ("deaths", "exposure"), strict=True))
    said = "" if model is None else " ".join(model.notes)
    return _age(table, options) | {
        at: role
        for role, at in find_functions(table, options).items()
        if f"column {at + 1} ({table.title(at)!r}) was not used" not in said
        and f"column {table.title(at)!r} does not fit" not in said
    }


def of_transitions(table: Table, layout: str, options: Options) -> Roles:
    """The columns that the entries came from."""
    watched = _Watched(**vars(table))
    entries = layouts.read_entries(watched, layout, options)
    keys = {at: "state" for at in entries.keys if at is not None}
    if layout == "matrix":
        keys = dict.fromkeys(keys, "to" if "in columns" in entries.layout else "from")
    keys |= {at: role for role, at in watched.found.items() if at in keys} | _age(table, options)
    if layout == "long":
        return keys | dict.fromkeys(entries.columns, "p")
    return keys | {at: _transition(entries, k) for k, at in enumerate(entries.columns)}


def _transition(entries: Entries, place: int) -> str:
    """What the entries of one column have in common. They are listed row by row."""
    origins, targets = (
        [entries.states[at] for at in np.unique(ends[place :: len(entries.columns)])]
        for ends in (entries.origin, entries.target)
    )
    if "dtms" in entries.layout:
        return "transitions"
    if len(origins) == len(targets) == 1:
        return f"{origins[0]}->{targets[0]}"
    return f"to {targets[0]}" if len(targets) == 1 else f"from {origins[0]}"


def of_prevalence(table: Table, options: Options) -> tuple[Roles, str]:
    """The columns that the shares came from, and a sentence on those. `prevalence` may name one."""
    watched = _Watched(**vars(table))
    shares = shares_from(watched, options.prevalence, options, False)
    ill, source = as_unhealthy(shares, table, options.prevalence, options)
    said = (
        f"The share unhealthy is {source}: from {ill.values.min():.4g} to {ill.values.max():.4g}, "
        f"in {counted(len(ill.ages), 'age group', 'age groups')} from age {ill.ages[0]:g}."
    )
    roles = dict.fromkeys(watched.read, "prevalence" if ill is shares else "share healthy")
    if not isinstance(shares, Counted):
        return roles | _age(table, options), said
    long = ("state", "count") if " among " in shares.source else ()
    roles = {
        at: role
        for role, at in watched.found.items()
        if (role in long if long else role != "count" and at in roles)
    }
    return roles | _age(table, options), said


def of_panel(table: Table, panel: Panel) -> Roles:
    """The panel's own list of its columns, in a `table` with a row for each interview."""
    named = dict.fromkeys(panel.interviews.covariates, "covariate")
    named |= {name: role for role, name in panel.columns.items()}
    return {
        at: named[name]
        for at, title in enumerate(table.names)
        for name in (title, *table.headers[at])
        if name in named
    }
