"""A panel as spells, each of which gives one factor of the likelihood.

A spell runs from an interview with a known state to the next such interview, or to the person's
last row. Rows of "alive, state unknown" cut it into links.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...model.panel import ALIVE, Interviews, Panel
from ...model.support.errors import InputError, counted, quoted
from ...model.support.types import Bools, Floats, Ints
from ..formulas.design import Columns
from ..method import Method
from .groups import groups, spread

# A time this near to a whole number of steps is taken as one, since ages are rounded in files.
ON_GRID = 2e-3


@dataclass(frozen=True)
class Patterns:
    """The distinct values of the covariates that a fit uses, and which each row has."""

    of_row: Ints
    columns: Columns
    is_complete: Bools  # By pattern.
    notes: tuple[str, ...]

    @classmethod
    def of(cls, panel: Panel, names: Sequence[str]) -> "Patterns":
        """A missing value is taken from the person's last interview that has one."""
        rows, notes = panel.interviews, []
        values: dict[str, Any] = {}
        for name in names:
            column = rows.covariates[name]
            if (missing := column.isna().to_numpy()).any():
                column = column.groupby(rows.person).ffill()
                goes_on = np.append(rows.person[1:] == rows.person[:-1], False)
                if filled := int((missing & column.notna().to_numpy() & goes_on).sum()):
                    notes.append(
                        f"{name!r} is missing at {counted(filled, 'interview', 'interviews')}, "
                        "where the person's last known value is used."
                    )
            is_number = pd.api.types.is_numeric_dtype(column)
            values[name] = column.to_numpy(np.float64) if is_number else pd.Categorical(column)
        of_row, first = groups(*(values.values() or [np.zeros(len(rows.age), np.int64)]))
        columns = {name: each[first] for name, each in values.items()}
        is_complete = np.ones(len(first), np.bool_)
        for each in columns.values():
            is_complete &= ~pd.isna(each)
        return cls(of_row, columns, is_complete, tuple(notes))

    def at(self, patterns: Ints) -> Columns:
        """The covariates of these patterns."""
        return {name: values[patterns] for name, values in self.columns.items()}


@dataclass(frozen=True)
class Spells:
    """The spells that a fit uses, from the row `first` to the row `last`."""

    rows: Interviews
    patterns: Patterns
    first: Ints
    last: Ints
    weight: Floats  # As the user gave it, or 1.
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()

    @classmethod
    def of(cls, panel: Panel, covariates: Sequence[str], method: Method) -> "Spells":
        """All that can be used, with notes on the rest."""
        rows, patterns = panel.interviews, Patterns.of(panel, covariates)
        is_last = np.append(rows.person[1:] != rows.person[:-1], True)
        stops = np.flatnonzero((rows.state != ALIVE) | is_last)
        begins = np.flatnonzero(~is_last[stops])
        first, last = stops[begins], stops[begins + 1]
        weight = np.ones(len(first)) if rows.weight is None else rows.weight[first]
        notes, cautions = list(patterns.notes), list[str]()
        used = patterns.is_complete[patterns.of_row[first]]
        if not used.all():
            lacking = [name for name, each in patterns.columns.items() if pd.isna(each).any()]
            (notes if used.mean() > 0.9 else cautions).append(
                f"{(~used).sum():,} of the {len(used):,} intervals between interviews are left "
                f"out, since {quoted(lacking)} had no value yet at their start."
            )
        if weightless := int((used & (weight == 0)).sum()):
            left_out = counted(weightless, "interval is", "intervals are")
            notes.append(f"{left_out} left out for a weight of 0.")
            used &= weight > 0
        if not method.bridges:
            single, remarks, is_biased = _single_steps(panel, first[used], last[used], method)
            (cautions if is_biased else notes).extend(remarks)
            used[used] = single
        if not used.any():
            advice = " ".join(cautions + notes) or "Check the columns of the person and the age."
            raise InputError(f"No pair of interviews is left to fit. {advice}")
        return cls(
            rows, patterns, first[used], last[used], weight[used], tuple(notes), tuple(cautions)
        )

    @cached_property
    def gaps(self) -> Floats:
        """The length of each."""
        return self.rows.age[self.last] - self.rows.age[self.first]

    def beginnings(self) -> Ints:
        """The rows at which their links begin."""
        links = self.last - self.first
        if links.max() == 1:
            return self.first
        spell, link = spread(links)
        return self.first[spell] + link

    def kinds(self) -> tuple[Ints, Ints]:
        """A number for each distinct spell, and one spell that has each."""
        rows, pattern, at = self.rows, self.patterns.of_row, self.first
        age = rows.age
        window = [] if np.isnan(rows.earliest).all() else [rows.earliest[self.last]]
        ends = rows.state[at], age[at], pattern[at], rows.state[self.last], age[self.last]
        kind, one = groups(*ends, *window)
        longer = np.flatnonzero(self.last - at > 1)
        if not len(longer):
            return kind, one
        for depth in range(1, int((self.last - at).max())):
            longer = longer[self.last[longer] - at[longer] > depth]
            between = at[longer] + depth
            kind[longer] = kind.max() + 1 + groups(kind[longer], age[between], pattern[between])[0]
        return groups(kind)

    def counts(self, shape: tuple[int, int]) -> Floats:
        """How many begin and end in each pair of known states."""
        start, end = self.rows.state[self.first], self.rows.state[self.last]
        cells = (start * shape[1] + end)[end != ALIVE]
        return np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape).astype(np.float64)


def _single_steps(
    panel: Panel, first: Ints, last: Ints, method: Method
) -> tuple[Bools, list[str], bool]:
    """Which spells last one step, a remark on the others, and whether their loss biases a fit."""
    assert method.step is not None
    rows = panel.interviews
    steps = (rows.age[last] - rows.age[first]) / method.step
    ends = rows.state[last]
    dies = ends >= len(panel.states)
    single = (steps <= 1 + ON_GRID) & (dies | (steps >= 1 - ON_GRID)) & (ends != ALIVE)
    if single.all():
        return single, [], False
    lost = [(~single & kind).sum() / max(kind.sum(), 1) for kind in (dies, ~dies)]
    lengths = steps if dies.all() else steps[~dies]
    remark = (
        f"gaps='drop' keeps only known states one step ({method.step:g}) apart, and deaths within "
        f"a step. It leaves out {(~single & dies).sum():,} of {dies.sum():,} deaths "
        f"({lost[0]:.1%}) and {lost[1]:.1%} of the other intervals, whose median length is "
        f"{np.median(lengths[:: len(lengths) // 5000 + 1]) * method.step:.3g}. Unequal shares "
        "bias mortality; gaps='bridge' uses them all."
    )
    return single, [remark], bool(dies.any() and abs(lost[0] - lost[1]) > 0.02)
