"""Several tables of the same people as one: matched by person, or else by row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ....model.chain import Model
from ....model.support.errors import InputError, counted, quoted
from ....model.support.types import Ints
from .columns import family, find, label_of, with_index_columns
from .labels import mostly_states, numbered_states, read_labels
from .layout import LIKELY_ROLES, NUMBERED, ROLES, SAMPLE, row_name_column


@dataclass
class Joined:
    """The one table, and where its columns came from."""

    frame: pd.DataFrame
    notes: list[str]
    used: set[Any]  # The columns that chose or matched rows.
    added: dict[str, list[Any]] = field(default_factory=dict)  # By the title of each later table.
    again: dict[Any, list[Any]] = field(default_factory=dict)  # New names of repeated columns.
    per_person: set[Any] = field(default_factory=set)  # From later tables with a row a person.


@dataclass(frozen=True)
class _Part:
    """One table, with the label of each row's person."""

    frame: pd.DataFrame
    title: str
    stem: str  # What its columns are called if their own names are taken.
    key: Any  # The column of people or row names, if there is one.
    people: "pd.Index[str] | None"
    has_ids: bool  # False for mere row names.

    @classmethod
    def of(cls, model: Model, frame: pd.DataFrame, place: int, person: Sequence[str]) -> "_Part":
        key = find(frame, [*person, *ROLES["person"], *LIKELY_ROLES["person"]])
        has_ids = key is not None
        key = key if has_ids else row_name_column(model, frame)
        labels = frame.index.to_series() if key is None else frame[key]
        unlabelled = key is None and (frame.index.name == "line" or not frame.index.is_unique)
        which, values = pd.factorize(labels, use_na_sentinel=False)
        people = None if unlabelled else pd.Index([label_of(value) for value in values])[which]
        file = frame.attrs.get("file")
        stem = file.split(".")[0] if file else f"table{place}"
        return cls(frame, file or f"table {place}", stem, key, people, has_ids)

    @property
    def is_long(self) -> bool:
        return self.people is not None and not self.people.is_unique


def join(
    model: Model, tables: Sequence[pd.DataFrame], columns: Mapping[str, str],
    states: Mapping[str, str],
) -> Joined:  # fmt: skip
    """The table with the histories, and the columns of the others beside it."""
    notes = [note for table in tables for note in table.attrs.get("reading_notes", ())]
    used = {column for table in tables for column in table.attrs.get("chosen_by", ())}
    frames = [with_index_columns(table) for table in tables]
    if len(frames) == 1:
        return Joined(frames[0], notes, used)

    def holds_states(part: _Part) -> bool:
        data = part.frame.iloc[: SAMPLE // 10].drop(columns=[part.key], errors="ignore")
        numbered = data.loc[:, [bool(NUMBERED.fullmatch(str(c).strip())) for c in data.columns]]
        codes, _, labels = read_labels(model, pd.Series(numbered.to_numpy(object).ravel()), states)
        return mostly_states(codes) or bool(numbered_states(model, labels, states))

    person = [columns["person"]] if "person" in columns else []
    parts = [_Part.of(model, frame, k, person) for k, frame in enumerate(frames, start=1)]
    base, *others = sorted(parts, key=lambda part: (not part.is_long, not holds_states(part)))
    joined = Joined(base.frame, notes, used)
    for part in others:
        rows, how = _matching_rows(base, part)
        joined.notes.append(f"The rows of {part.title} are matched to {base.title} by {how}.")
        # Bare numbers are no name by which a measure could be mapped.
        bare = sum(str(column).strip().isdigit() for column in part.frame.columns) > 1
        asked = part.stem in columns.values() and not any(
            find(frame, [part.stem]) is not None or family(frame, part.stem) for frame in frames
        )
        by_file = asked or (bare and not holds_states(part))
        _add(joined, part, part.frame.iloc[rows].set_axis(base.frame.index), by_file)
    if base.key is not None and not base.is_long:
        joined.used.add(base.key)
    return joined


def _matching_rows(base: _Part, part: _Part) -> tuple[Ints, str]:
    """For each row of `base` the row of `part`, and what matched them."""
    advice = (
        "Give both the same people, with a column called id, or one that columns= "
        "(--lives-column person=COLUMN) names."
    )
    if part.is_long:
        if base.people is None or not base.people.equals(part.people):
            raise InputError(
                f"{base.title} and {part.title} both have several rows for a person, but not for "
                "the same people in the same order. Sort them alike, or give one a row a person."
            )
        return np.arange(len(part.frame)), "their order"
    if base.people is not None and part.people is not None:
        rows = part.people.get_indexer(base.people)
        lacking, extra = base.people[rows < 0].unique(), part.people.difference(base.people)
        # The choice of a population in the one table holds for the other.
        chosen = base.frame.attrs.get("chosen_by") and not part.frame.attrs.get("chosen_by")
        labelled = base.has_ids == part.has_ids or part.key is not None
        if labelled and not len(lacking) and (not len(extra) or (chosen and part.key is not None)):
            return rows, "their index" if part.key is None else f"column {str(part.key)!r}"
        if base.has_ids and part.has_ids:
            one, other, odd = (base, part, lacking) if len(lacking) else (part, base, extra)
            raise InputError(
                f"{one.title} has {counted(len(odd), 'person', 'people')} whom {other.title} "
                f"lacks: {quoted(odd, 5)}. Give both the same people, since leaving some out "
                "would bias the audit. A column that chooses the population must be in the "
                "histories, or in both."
            )
    person = np.arange(len(base.frame)) if base.people is None else pd.factorize(base.people)[0]
    if person.max() + 1 != len(part.frame):
        raise InputError(
            f"{base.title} has {person.max() + 1:,} people, in columns "
            f"{quoted(base.frame.columns, 6)}, and {part.title} has {len(part.frame):,} rows, in "
            f"columns {quoted(part.frame.columns, 6)}. {advice}"
        )
    return person, "their order"


def _add(joined: Joined, part: _Part, rows: pd.DataFrame, by_file: bool) -> None:
    """Add the columns of `rows`, called after their table if `by_file` or their names are taken."""
    frame = joined.frame
    rows = rows.drop(columns=[part.key], errors="ignore")
    for column in rows.columns:
        find(rows, [column])  # Refuses two columns under one name.
    shared = {c: at for c in rows.columns if (at := find(frame, [c])) is not None}
    series = {c: match[2] for c in rows.columns if (match := NUMBERED.fullmatch(str(c).strip()))}
    differing = [c for c, at in shared.items() if not rows[c].equals(frame[at])]
    renamed = {c: part.stem if rows.shape[1] == 1 else f"{part.stem}_{c}" for c in differing}
    if len(series) > 1 and (by_file or series.keys() & renamed.keys()):
        renamed |= {column: f"{part.stem}_{number}" for column, number in series.items()}
    elif by_file and rows.shape[1] == 1:
        renamed[rows.columns[0]] = part.stem
    for column in differing:
        joined.again.setdefault(shared[column], []).append(renamed[column])
    rows = rows.drop(columns=[c for c in shared if c not in renamed]).rename(columns=renamed)
    if taken := list(rows.columns[rows.columns.isin(frame.columns) | rows.columns.duplicated()]):
        raise InputError(
            f"Two tables of lives have different columns called {quoted(taken, 3)}. Rename those "
            f"of {part.title}, or the file."
        )
    if renamed:
        joined.notes.append(
            f"{'Since the names are taken,' if differing else 'The columns'} "
            f"{quoted(renamed, 2)} of {part.title} go by "
            f"{quoted(renamed.values(), 2)}."
        )
    joined.added[part.title] = list(rows.columns)
    joined.per_person.update(() if part.is_long else rows.columns)
    joined.frame = pd.concat([frame, rows], axis=1)
