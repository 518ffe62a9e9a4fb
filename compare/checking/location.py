"""Which numbers agree, and the age and state at which a difference arises.

A difference at one age is inherited by all that lead to it. It arises where the table's own
numbers do not follow from each other by one step of the model.
"""

from collections import Counter
from functools import reduce

import numpy as np

from ...model.arrays.problem import Problem
from ...model.chain import space_of
from ...model.populations.mixture import Mixture
from ...model.rewards.algebra import parts_of
from ...model.support.types import Bools, Floats
from .exact import first_row, rows_of, step_matrix
from .reading.claims import Claims


def agreement(claims: Claims, differs: Bools) -> str:
    """Which kinds of number agree, and which do not."""
    kinds = [
        f"the number in {c.state}" if claims.is_trace
        else f"the {str(c.statistic).replace('_', ' ')} of {' and '.join(c.measures)}"
        for c in claims.rows
    ]  # fmt: skip
    wrong = Counter(kind for kind, bad in zip(kinds, differs, strict=True) if bad)
    total = Counter(kinds)
    right = [kind for kind in total if kind not in wrong]
    counts = [
        kind + f" ({count:,} of {total[kind]:,})" * (total[kind] > 1)
        for kind, count in wrong.items()
    ]
    return (
        f"These agree throughout: {_listed(right)}. " * bool(right)
        + f"These differ: {_listed(counts)}."
    )


def _listed(items: list[str], most: int = 8) -> str:
    return "; ".join(items[:most]) + f"; and {len(items) - most} more" * (len(items) > most)


def origin(
    problem: Problem, claims: Claims, difference: Floats, room: Floats, differs: Bools
) -> list[str]:
    """Where the difference arises, as far as the table shows it."""
    if np.count_nonzero(differs) == 1:
        claim = claims.rows[int(differs.argmax())]
        return [f"Only one number differs: {claim.describe()}, on line {claim.line}."]
    if claims.is_trace:
        return _in_trace(problem, claims, room, differs)
    said = []
    for group, (places, own) in claims.groups.items():
        means = np.array([claim.statistic.name == "mean" for claim in own.rows])
        if group.kind == "by age" and differs[at := places[means]].any():
            said += _in_means(problem, claims.take(at), difference[at], room[at])
    dated = [c for c, bad in zip(claims.rows, differs, strict=True) if bad and c.age == c.age]
    if (
        not said
        and len({claim.age for claim in claims.rows if claim.age == claim.age}) > 1
        and dated
    ):
        oldest = max(dated, key=lambda claim: claim.age)
        said = [f"The oldest age at which a number differs is {oldest.age:g}: {oldest.describe()}."]
    return said[:4]


def _in_means(problem: Problem, claims: Claims, difference: Floats, room: Floats) -> list[str]:
    model, (name,) = problem.model, claims.rows[0].measures
    parts = parts_of(problem.measures[name])
    simple = all(part.horizon == np.inf and part.term.initial() == "none" for part in parts)
    simple &= not isinstance(model, Mixture)  # One step of a chain does not link its rows.
    if not simple or len({part.rate for part in parts}) > 1 or not space_of(model).is_plain:
        return []
    living = len(model.states)
    rows, place = np.unique(rows_of(problem, claims.ages), return_inverse=True)
    states = [model.states.index(claim.state) for claim in claims.rows]
    gaps, rooms = np.full((2, len(rows), living), np.nan)
    gaps[place, states], rooms[place, states] = difference, room
    arises = np.zeros(gaps.shape, dtype=np.bool_)
    for k, row in enumerate(rows):
        later = min(k + 1, len(rows) - 1)
        if k == later and not (row == len(model.ages) - 1 and model.last_age == "open"):
            arises[k] = np.abs(gaps[k]) > rooms[k]
            continue
        span = range(row, max(rows[later], row + 1))
        step = reduce(np.matmul, [step_matrix(model, r)[:living, :living] for r in span])
        step = step * (1 + parts[0].rate) ** -model.steps[span].sum()
        inherited, slack = (
            np.where(step > 0, step * each[later], 0).sum(axis=1) for each in (gaps, rooms)
        )
        arises[k] = np.abs(gaps[k] - inherited) > rooms[k] + slack
    if not arises.any() or (len(rows) == 1 and len(model.ages) > 1):
        return []
    where = ", ".join(model.states[i] for i in np.flatnonzero(arises.any(axis=0)))
    found = np.flatnonzero(arises.any(axis=1))
    youngest, oldest = model.ages[rows[found[[0, -1]]]]
    ages = f"at age {oldest:g}" if youngest == oldest else f"at ages {youngest:g} to {oldest:g}"
    following = rows[found[-1] + 1] if found[-1] + 1 < len(rows) else len(model.ages)
    if following > rows[found[-1]] + 1:  # The table skips the ages at which it may really arise.
        until = f"before age {model.ages[following]:g}" if following < len(model.ages) else "later"
        return [
            f"The difference in the mean of {name} arises {ages} or {until}, for those who "
            f"start in {where}."
        ]
    ages = f" {ages}" * (len(model.ages) > 1)
    # Within an interval, people can pass through other states, whose rates then count too.
    whose = "in the steps from" if model.time == "discrete" else "for those who start in"
    return [f"The difference in the mean of {name} arises{ages} {whose} {where}."]


def _in_trace(problem: Problem, claims: Claims, room: Floats, differs: Bools) -> list[str]:
    model, everywhere = problem.model, problem.model.states + problem.model.absorbing
    cycles = np.array([int(claim.at[0]) for claim in claims.rows])
    first, row = int(cycles[differs].min()), first_row(problem)
    states = ", ".join(
        c.state for c, bad in zip(claims.rows, differs & (cycles == first), strict=True) if bad
    )
    age = f" (age {model.ages[row + first]:g})" if 1 < len(model.ages) > row + first else ""
    said = f"The trace first differs at cycle {first}{age}, in {states}."
    by_steps = model.time == "discrete" and space_of(model).is_plain
    by_steps &= not isinstance(model, Mixture)
    if not first or not by_steps or problem.mix.shares[row + 1 :].any():
        return [said]
    stocks, rooms = np.full((2, cycles.max() + 1, len(everywhere)), np.nan)
    places = cycles, [everywhere.index(claim.state) for claim in claims.rows]
    stocks[places], rooms[places] = claims.given, room
    listed = ~np.isnan(stocks).all(axis=0)
    whole = np.flatnonzero(~np.isnan(stocks[:-1, listed] + stocks[1:, listed]).any(axis=1))
    if not listed[: len(model.states)].all() or first - 1 not in whole:
        return [said]
    steps = np.array(
        [step_matrix(model, row + int(cycle))[np.ix_(listed, listed)] for cycle in whole]
    )
    stocks, rooms = stocks[:, listed], rooms[:, listed]
    residual = stocks[whole + 1] - np.einsum("ti,tij->tj", stocks[whole], steps)
    slack = rooms[whole + 1] + np.einsum("ti,tij->tj", rooms[whole], steps)
    wrong = (np.abs(residual) > slack).any(axis=1)
    occupied = [i for i in range(len(model.states)) if stocks[first - 1, i] > 0]
    if wrong.sum() > 2:
        occupied = [
            i
            for i in occupied
            if _is_proportional(residual, slack, stocks[whole, i], rooms[whole, i])
        ]
    elif wrong.sum() == 2:  # As a misprinted row is, against the rows before and after it.
        occupied = []
    if len(occupied) == 1 and wrong.any():
        said += f" The difference arises in the transitions out of {model.states[occupied[0]]}."
    return [said]


def _is_proportional(residual: Floats, slack: Floats, stock: Floats, room: Floats) -> bool:
    """Whether one error in the probabilities out of a state gives `residual[cycle, state]`."""
    slack = slack + room[:, None]
    present = stock > 0
    if (np.abs(residual) > slack)[~present].any():
        return False
    low, high = ((residual + side * slack)[present] / stock[present, None] for side in (-1, 1))
    return bool((low.max(axis=0) <= high.min(axis=0)).all())
