"""Deaths that are missing from histories in continuous time.

The histories that stop are filled in with deaths drawn from the model, and are then tested again.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import special

from ....model.arrays.problem import Problem
from ....model.continuous import ContinuousModel
from ....model.support.errors import counted
from ....model.support.types import Floats, Ints
from ...external.microdata.follow_up import SCARCE_Z
from ...external.microdata.lives import Lives
from ...external.timed.counts import by_age
from ...external.timed.records import Records
from ...external.timed.stops import early
from ..candidates import MOST_OPTIONS, Candidate, Doubt

_CELLS = 40  # Of the time in which an unrecorded death can have fallen.
_EVIDENT = np.log(100)  # The likelihood ratio by which stops must look like deaths, not dropouts.


@dataclass(frozen=True)
class _Stops:
    """Histories that end with the person alive, and the deaths that could have come next."""

    rows: Ints  # The row that each death would follow, in place of any later one.
    edges: Floats  # [stop, cell + 1]: the ages that bound the cells.
    dying: Floats  # [stop, cell, cause]: probabilities, or rates where the time is known.
    surviving: Floats  # The probability of leaving no further row by living to the model's end.


def missing_deaths(problem: Problem, lives: Lives) -> Iterator[Candidate | Doubt]:
    """Deaths, of any cause or of one, whose rows were lost or were written as censoring."""
    model, records = problem.model, lives.records
    assert isinstance(model, ContinuousModel)
    if records is None or not model.absorbing or records.grid:
        return
    tally, living = by_age(model, records).over_all_ages(), len(model.states)
    seen, due = (each[0, :, living:].sum(axis=0) for each in (tally.observed, tally.expected))
    count = len(model.absorbing)
    if len(seen) > count:  # Dated deaths of all causes, among which each cause has its share.
        due[:-1] *= due[-1] / max(seen[-1], 1)
    else:
        seen, due = np.append(seen, seen.sum()), np.append(due, due.sum())
    short = due - seen
    scarce = (short > SCARCE_Z * np.sqrt(due)).any()
    if not len((stops := _stops_of(model, records)).rows):
        if scarce and not (records.state >= living).any():
            yield Doubt(
                f"that those who died were left out, since nobody dies and {due[-1]:,.0f} deaths "
                "are expected",
                "give the histories of all who started, each death with its absorbing state",
            )
        return
    at_risk = tally.at_risk[0, :, -1].sum() if records.kind == "events" else len(records.spells.end)
    options = {"": np.ones(count)}
    if count > 1:
        options |= dict(zip(model.absorbing[:MOST_OPTIONS], np.eye(count), strict=False))
    for name, causes in options.items():
        dying = stops.dying * causes
        risk = dying.sum(axis=(1, 2))
        chances = _chances_of_death(risk, stops.surviving, float(seen[:count] @ causes))
        filled, added = _with_deaths(records, stops, dying, chances, living)
        if not added:
            continue
        # Dropouts would have the risk of everyone else, and the dead a higher one.
        usual = max(float(due[:count] @ causes), 1e-300) / at_risk
        evident = np.log((risk / usual).clip(1e-3)).sum() > _EVIDENT
        which = f"deaths ({name})" if name else "deaths"
        yield Candidate(
            f"missing {which}, in {'about ' * (added < len(risk))}"
            f"{counted(added, 'history that stops', 'histories that stop')} with the person alive",
            f"give each of the {which} a row with its absorbing state",
            lambda: problem,
            lives=replace(lives, readings={}, records=filled),
            evident=bool(evident and not stops.surviving.any()),
        )
    if scarce and len(stops.rows) > short.max() / 2:
        yield Doubt(
            f"missing deaths among the {len(stops.rows):,} histories that stop with the person "
            f"alive, since there are {seen[-1]:,.0f} deaths for {due[-1]:,.0f} expected",
            "find out who of them died, and give each death a row with its absorbing state",
        )


def _stops_of(model: ContinuousModel, records: Records) -> _Stops:
    last, age, state = records.last, records.age, records.state
    if records.kind != "events":
        return _after_visits(model, records, last[early(model, records) & (state[last] >= 0)])
    alone = last == records.first
    unended = records.censored(model) & (alone | (state[last] != state[last - 1]))
    if unended.any():
        return _after_events(model, records, last[unended])
    if records.carried and (carried := (age[last] >= model.end - records.reach) & ~alone).any():
        return _after_events(model, records, last[carried] - 1)
    rows = last[early(model, records)]
    rates = model.pieces.rates[model.pieces.at(age[rows]), state[rows], len(model.states) :]
    return _Stops(rows - 1, age[rows, None].repeat(2, axis=1), rates[:, None], np.zeros(len(rows)))


def _after_events(model: ContinuousModel, records: Records, rows: Ints) -> _Stops:
    """The next event, in cells that are equally likely to hold it."""
    pieces, state, living = model.pieces, records.state[rows], len(model.states)
    knots = np.append(pieces.ages, pieces.ages[-1] + 1e6)
    hazard = np.cumsum(pieces.rates.sum(axis=2) * np.diff(knots)[:, None], axis=0)
    edges, leaving = np.zeros((len(rows), _CELLS + 1)), np.zeros(len(rows))
    for i, own in enumerate(np.vstack([np.zeros(living), hazard]).T):
        so_far = np.interp(records.age[rows[state == i]], knots, own)
        leaving[state == i] = share = -np.expm1(so_far - np.interp(model.end, knots, own))
        further = -np.log1p(-np.outer(share, np.linspace(0, 1 - 1e-3, _CELLS + 1)))
        edges[state == i] = np.interp(so_far[:, None] + further, own, knots)
    edges = edges.clip(records.age[rows, None], model.end)
    rates = pieces.rates[pieces.at((edges[:, 1:] + edges[:, :-1]) / 2), state[:, None]]
    shares = rates[..., living:] / rates.sum(axis=2, keepdims=True).clip(1e-300)
    return _Stops(rows, edges, shares * leaving[:, None, None] / _CELLS, 1 - leaving)


def _after_visits(model: ContinuousModel, records: Records, rows: Ints) -> _Stops:
    """Up to the next visit, which comes as late as that of someone else seen at about that age."""
    spells, living, begin = records.spells, len(model.states), records.age[rows]
    whole = np.flatnonzero((spells.target < living) | (records.kind == "visits"))
    whole = whole[np.argsort(spells.begin[whole], kind="stable")]
    like = whole[spells.begin[whole].searchsorted(begin - records.reach).clip(max=len(whole) - 1)]
    gap = (spells.end - spells.begin)[like]
    edges = np.linspace(begin, np.minimum(begin + gap, model.end), _CELLS + 1, axis=1)
    alive, dying = np.eye(living)[records.state[rows]], []
    for low, high in pairwise(edges.T):  # The cells are short enough for one move each.
        rates = model.pieces.rates[model.pieces.at((low + high) / 2)]
        exits = rates.sum(axis=2) * (high - low)[:, None]
        flows = np.einsum("ki,kij->kj", alive * special.exprel(-exits), rates)
        flows *= (high - low)[:, None]
        alive = alive * np.exp(-exits) + flows[:, :living]
        dying.append(flows[:, living:])
    if records.kind == "visits":
        edges[:] = (begin + gap)[:, None]
    return _Stops(rows, edges, np.stack(dying, axis=1), np.zeros(len(rows)))


def _chances_of_death(risk: Floats, surviving: Floats, recorded: float) -> Floats:
    """That each stop is a death, at the share of missing deaths that these chances imply."""
    missing = 1.0
    for _ in range(100):
        chances = missing * risk / (missing * risk + surviving).clip(1e-300)
        missing = chances.sum() / max(chances.sum() + recorded, 1e-300)
    return np.asarray(chances)


def _with_deaths(
    records: Records, stops: _Stops, dying: Floats, chances: Floats, living: int
) -> tuple[Records, int]:
    """The records with a death after each stop that is drawn to be one, and how many those are."""
    dies, which, when = np.random.default_rng(0).random((3, len(chances)))
    k = np.flatnonzero(dies < chances)
    sums = dying.reshape(len(chances), -1)[k].cumsum(axis=1)
    cell, cause = np.divmod((sums < which[k, None] * sums[:, -1:]).sum(axis=1), dying.shape[2])
    low, high, rows = stops.edges[k, cell], stops.edges[k, cell + 1], stops.rows[k]
    added = records.person[rows], low + when[k] * (high - low), living + cause
    final = records.last.copy()
    final[records.person[rows]] = rows
    kept = np.insert(np.arange(len(records.age)) <= final[records.person], rows + 1, True)
    person, age, state = (
        np.insert(old, rows + 1, new)[kept]
        for old, new in zip((records.person, records.age, records.state), added, strict=True)
    )
    return replace(records, person=person, age=age, state=state), len(k)
