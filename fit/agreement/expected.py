"""A fit's probabilities of the outcomes at interviews, from the trees of its likelihood."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...model.panel import Interviews
from ...model.support.types import Floats, Ints
from ..findings import Data, Findings
from ..likelihood.blocks import Blocks
from ..likelihood.spells import Spells

_GOLDEN = (5**0.5 - 1) / 2
_SAME = 1e-7


def planned_gaps(rows: Interviews, first: Ints, living: int, are_dated: bool) -> Floats:
    """The time from each row of `first` to the next contact, had the person lived until then.

    The time to a dated death is short because the person died, so it is no measure of the risk.
    Such people get a gap that is at least as long, from among those that follow the same state.
    Even quantiles take the place of random draws.
    """
    gaps = rows.age[first + 1] - rows.age[first]
    dies, window = rows.state[first + 1] >= living, rows.age[first + 1] - rows.earliest[first + 1]
    is_cut = dies & (are_dated | ~np.isnan(window))
    lived = gaps - np.nan_to_num(window) / 2
    for state in range(living):
        own = rows.state[first] == state
        alike = own if (own & ~is_cut).any() else np.ones_like(own)
        wanted = np.flatnonzero(own & is_cut)
        if not len(wanted) or is_cut.all():
            continue
        # Kaplan and Meier's estimate, in which a death censors the gap.
        lengths, counts = np.unique(gaps[alike & ~is_cut].round(9), return_counts=True)
        cut = np.sort(lived[alike & is_cut])
        waiting = counts[::-1].cumsum()[::-1] + len(cut) - cut.searchsorted(lengths + _SAME)
        longer = np.append(1, np.cumprod(1 - counts / waiting))
        wanted = wanted[np.argsort(rows.age[first[wanted]], kind="stable")]
        share = (0.5 + _GOLDEN * np.arange(len(wanted))) % 1
        share *= longer[lengths.searchsorted(lived[wanted] - _SAME)]
        drawn = lengths[np.searchsorted(-longer[1:], -share).clip(None, len(lengths) - 1)]
        gaps[wanted] = np.maximum(drawn, lived[wanted])
    return gaps


def next_states(findings: Findings, data: Data, first: Ints, gaps: Floats) -> Floats:
    """The probabilities `[row, state]` of all states, a gap after each row of `first`."""
    spells, count = data.likelihood.blocks.spells, len(first)
    ages = spells.rows.age[first]
    rows = Interviews(
        person=np.arange(count).repeat(2),
        age=np.column_stack([ages, ages + gaps]).ravel(),
        state=spells.rows.state[first].repeat(2),
        earliest=np.full(2 * count, np.nan),
        covariates=pd.DataFrame(),
    )
    patterns = replace(spells.patterns, of_row=spells.patterns.of_row[first].repeat(2))
    begins = 2 * np.arange(count)
    pairs = Spells(rows, patterns, begins, begins + 1, np.ones(count))
    return _ending_in_each(findings, data, pairs, findings.moves.shape[1])


def later_interviews(findings: Findings, data: Data) -> tuple[Ints, Floats]:
    """The known living states after each person's first, as rows, with their probabilities.

    These follow from the state at that first interview, and are conditional on being alive.
    """
    spells, living = data.likelihood.blocks.spells, findings.moves.shape[0]
    rows = spells.rows
    entry = np.full(rows.person[-1] + 1, len(rows.age))
    np.minimum.at(entry, rows.person[spells.first], spells.first)
    is_known = (rows.state >= 0) & (rows.state < living)
    last = np.flatnonzero(is_known & (np.arange(len(rows.age)) > entry[rows.person]))
    if not len(last):
        return last, np.zeros((0, living))
    whole = Spells(rows, spells.patterns, entry[rows.person[last]], last, np.ones(len(last)))
    return last, among_the_living(_ending_in_each(findings, data, whole, living))


def among_the_living(probabilities: Floats) -> Floats:
    """Each row of the living states' probabilities, divided by its sum."""
    return np.asarray(probabilities / probabilities.sum(axis=1, keepdims=True).clip(1e-300))


def _ending_in_each(findings: Findings, data: Data, spells: Spells, count: int) -> Floats:
    """The likelihood of the spells, had they ended in each of the first `count` states."""
    clock = data.likelihood.blocks.clock
    clock = replace(clock, method=replace(clock.method, exact_deaths=False))
    B, found = findings.design.arranged(findings.coefficients), []
    for state in range(count):
        states = spells.rows.state.copy()
        states[spells.last] = state
        ending = replace(spells, rows=replace(spells.rows, state=states))
        blocks = Blocks(ending, findings.moves, findings.design, clock)
        blocks.keep_none()
        found.append(blocks.likelihoods(B))
        del blocks
    return np.column_stack(found)
