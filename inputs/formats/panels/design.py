"""A panel's weights, clusters, strata and covariates."""

import re

import numpy as np
import pandas as pd

from ....model.support.errors import InputError, counted, quoted
from ....model.support.types import Array, Bools, Floats, Ints
from ...options import option
from ...tables.cells import is_missing
from ...tables.populations import combined
from ...tables.stored.labels import as_scale, labelled_cells
from .records import Records


def read_weights(records: Records) -> tuple[Floats | None, Bools]:
    """Each row's weight, NaN where it has none, and which people can be used."""
    if "weight" not in records.at:
        return None, np.ones(len(records.names), dtype=np.bool_)
    weight = records.table.numbers(records.at["weight"], missing=True)
    records.refuse(
        np.flatnonzero(weight < 0),
        "a negative weight",
        lambda row: f"{weight[row]:g}",
        "Correct the weight. If it is a code for a missing one, blank the cell.",
    )
    if not (weight > 0).any():
        raise InputError(
            f"No weight in column {records.title('weight')!r} of {records.table.name} is above 0. "
            f"Name another column, or none with {option('columns', 'weight=')}."
        )
    usable = np.bincount(records.person, ~np.isnan(weight), len(records.names)) > 0
    if not usable.all():
        records.drop("a person with no weight", ~usable[records.person])
        records.warn(f"Left out for having no weight: {records.some(np.flatnonzero(~usable))}.")
    return weight, usable


def filled_weights(records: Records, weight: Floats, rows: Ints) -> Floats:
    """The weights of `rows`, where a gap takes the person's last weight, or else the next."""
    person, found = records.person[rows], weight[rows]
    gaps = np.isnan(found)
    if not gaps.any():
        return found
    if needed := int((gaps[:-1] & (person[1:] == person[:-1])).sum()):
        records.notes.append(
            f"{counted(needed, 'interview has', 'interviews have')} no weight. The person's last "
            "weight before it is used, or else the next."
        )
    filled = pd.Series(found).groupby(person).ffill().groupby(person).bfill()
    anywhere = pd.Series(weight).groupby(records.person).first().to_numpy()
    return np.where(filled.isna(), anywhere[person], filled)


def read_groups(records: Records, people: Ints) -> tuple[Ints | None, Ints | None]:
    """The clusters and the strata of `people`, if there are any."""
    found = {}
    for role in ("stratum", "cluster"):
        if role in records.at:
            codes, labels = records.table.groups(records.at[role])
            blank = np.array([is_missing(label) for label in labels])[codes]
            rows = records.source_rows(np.where(blank, np.nan, codes), role, role)[people]
            records.refuse(
                np.flatnonzero(np.isin(records.person, people[rows < 0])),
                f"no {role}",
                lambda row, role=role: f"{records.title(role)!r} is blank",  # type: ignore[misc]
                f"Fill it in, or do without the column with {option('columns', f'{role}=')}.",
            )
            found[role] = codes[rows]
    # Surveys often number their clusters afresh within each stratum.
    cluster = combined(list(found.values())) if "cluster" in found else None
    return cluster, combined([found["stratum"]]) if "stratum" in found else None


def read_covariates(records: Records, rows: Ints, age_name: str) -> pd.DataFrame:
    """The columns without a role, at `rows`."""
    table, found, unnamed = records.table, {}, []
    # The years of birth and of the interview also serve as cohort and period.
    taken = {at for role, at in records.at.items() if role not in ("year", "birth_year")}
    for at, name in enumerate(table.names):
        if at in taken:
            continue
        if not any(table.headers[at]) and any(map(any, table.headers)):
            unnamed.append(name)
            continue
        if name in found:
            table.column(name)  # Refuses two different columns under one name.
        if name == age_name:
            name += "_reported"
            records.notes.append(f"Column {age_name!r} is not the age, and is kept as {name!r}.")
        found[name] = _covariate(records, at, rows)
    if unnamed:
        records.notes.append(f"Not read, for having no name: {quoted(unnamed)}.")
    return pd.DataFrame(found, index=pd.RangeIndex(len(rows)), copy=False)


def _covariate(records: Records, column: int, rows: Ints) -> Array:
    table = records.table
    values, words = table.parse(column)
    labelled = labelled_cells(table, column) if words.any() else []
    if 0 < len(labelled) < len(np.unique(values[~np.isnan(values)])):
        table = as_scale(table, column)
        values, words = table.parse(column)
        records.notes.append(
            f"Column {table.title(column)!r} is read as numbers, since only a few of its values "
            f"have labels: {quoted(map(str, labelled), 6)}."
        )
    if not words[rows].any():
        return values[rows]
    codes, labels = table.groups(column)
    blank = [is_missing(label) or bool(re.fullmatch(r"\.[a-z]", label)) for label in labels]
    words = (words & ~np.array(blank)[codes])[rows]
    if not words.any():
        return values[rows]
    if words.sum() < (~np.isnan(values[rows])).sum() / 4:
        row = rows[words.argmax()]
        records.notes.append(
            f"Column {table.title(column)!r} is mostly numbers, but is read as text because of "
            f"{labels[codes[row]]!r} on {table.place(row)}."
        )
    texts = np.array(labels, dtype=object)
    texts[blank] = np.nan
    return np.asarray(texts[codes[rows]])
