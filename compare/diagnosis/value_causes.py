"""Causes in the rewards: their discounting, the value in one state, and their scale."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product

from ...model.arrays.problem import Problem
from ...model.rewards.algebra import (
    DISCOUNT_TIMINGS,
    Reward,
    Term,
    discounts_of,
    parts_of,
)
from ...model.rewards.time_terms import Occupancy, StateValue
from ...model.support.errors import quoted
from ...model.support.types import DiscountTiming
from ...model.values.distributions import Fixed
from ..external.microdata.lives import Lives
from ..settings import under_discount
from .candidates import MOST_OPTIONS, Candidate, Family

_DISCOUNTING = {
    "start": "from the start of each step",
    "mid": "from the middle of each step",
    "end": "from the end of each step",
    "trapezoid": "each half of a step at its own end (the trapezoid rule)",
}


def _discounted(problem: Problem) -> tuple[str, ...]:
    return tuple(name for name, reward in problem.measures.items() if discounts_of(reward))


def _groups(names: tuple[str, ...]) -> list[tuple[str, ...]]:
    """All of these measures together, and each alone."""
    return list(dict.fromkeys([names, *((name,) for name in names[:MOST_OPTIONS])]))


def discount_timings(problem: Problem, lives: Lives) -> Iterator[Candidate]:
    names = tuple(name for name in _discounted(problem) if name in lives.readings)
    for group, at in product(_groups(names) if names else (), DISCOUNT_TIMINGS):
        if {own for name in group for _, own in discounts_of(problem.measures[name])} != {at}:
            yield Candidate(
                f"discounting {_DISCOUNTING[at]}, in {quoted(group)}",
                f'set discount_at = "{at}" in {quoted(group)}',
                partial(under_discount, problem, group, at=at),
            )


def _at_rate(
    problem: Problem, group: tuple[str, ...], at: DiscountTiming | None, rate: float
) -> Candidate:
    timing, key = (f", {_DISCOUNTING[at]}", f' and discount_at = "{at}"') if at else ("", "")
    # Two departures from the model's own discounting are less credible than one.
    both = at is not None and bool(set(group) & set(_discounted(problem)))
    return Candidate(
        f"a discount rate of about {rate * 100:.6g}%{timing}, in {quoted(group)}",
        f"set discount = {rate:.6g}{key} in {quoted(group)}",
        partial(under_discount, problem, group, rate, at),
        numbers=1 + both,
    )


def discount_rates(problem: Problem, lives: Lives) -> Iterator[Candidate | Family]:
    given = tuple(name for name in problem.names if name in lives.readings)
    discounted = tuple(name for name in _discounted(problem) if name in given)
    for group in _groups(discounted) if discounted else ():
        yield Candidate(
            f"no discounting in {quoted(group)}",
            f"leave out discount in {quoted(group)}",
            partial(under_discount, problem, group, 0.0),
        )
    for group in filter(None, dict.fromkeys([discounted, *_groups(given)])):
        own = {each for name in group for each in discounts_of(problem.measures[name])}
        used = {at for _, at in own} or {"start"}
        affordable = len(given) <= 8 or group in (discounted, given)
        affordable &= problem.model.time != "continuous"  # Only steps have a timing.
        others = [at for at in DISCOUNT_TIMINGS if {at} != used and affordable]
        for at in (None, *others):
            guess = max((rate for rate, _ in own), default=0.01)
            yield Family(partial(_at_rate, problem, group, at), True, guess, (1e-12, 1))


def _identity(term: Term) -> Hashable:
    """What is the same wherever one of the user's rewards is used."""
    return (term.source,) if isinstance(term, StateValue) else term


def _valued_states(problem: Problem, term: Term) -> list[str]:
    """The states in which a term has a value of its own."""
    if isinstance(term, StateValue) and term.moves != "split" and term.partial != "fraction":
        return []  # One state's share of it cannot be set apart.
    if not isinstance(term, StateValue | Occupancy):
        return []
    return [s for own in term.origins() for s in (problem.model.states if own is None else [own])]


def _share_of(problem: Problem, term: Term, state: str) -> Term:
    """What a term earns in one state, with the same draws."""
    if not isinstance(term, StateValue):
        return replace(term, **{"states": (state,)})
    others = _valued_states(problem, term) if term.moves != "split" else ()
    value = term.values[state if state in term.values else None]
    return replace(term, values={**dict.fromkeys(others, Fixed(0)), state: value})


def _scaled_in_state(
    problem: Problem, names: Sequence[str], identity: Hashable, state: str, factor: float
) -> Candidate:
    def build() -> Problem:
        measures = dict(problem.measures)
        for name in names:
            extra = tuple(
                replace(part, term=_share_of(problem, part.term, state))
                for part in parts_of(measures[name])
                if _identity(part.term) == identity
            )
            measures[name] += Reward(extra) * (factor - 1)
        return replace(problem, measures=measures)

    term, where = _place_of(problem, names, identity)
    remedy = f'count the time in "{state}" {factor:.6g} times in {where}'
    if isinstance(term, StateValue):
        remedy = f'multiply the value for "{state}" by {factor:.6g} in {where}'
        # A sum has no such key; its parts do.
        remedy += " (the key values)" if where == quoted(names) else " (that part's key values)"
    description = f"a value in {state} about {factor:.6g} times the model's, in {where}"
    return Candidate(description, remedy, build, numbers=1)


def _place_of(problem: Problem, names: Sequence[str], identity: Hashable) -> tuple[Term, str]:
    """One of the user's rewards, and where it is: the measures, with the part if one is a sum."""
    parts = max((parts_of(problem.measures[name]) for name in names), key=len)
    texts = [replace(part, rate=0.0).describe() for part in parts]
    own = [k for k, part in enumerate(parts) if _identity(part.term) == identity]
    term, shown = parts[own[0]].term, list(dict.fromkeys(texts[k] for k in own))
    if len(parts) == 1:
        return term, quoted(names)
    twin = any(text in shown for k, text in enumerate(texts) if k not in own)
    label = " and ".join(f'"{text}"' for text in shown) + f" (number {own[0] + 1})" * twin
    return term, f"the part{'s' * (len(shown) > 1)} {label} of {quoted(names)}"


def values_in_states(problem: Problem, lives: Lives) -> Iterator[Family]:
    """Each state's value, in all the measures that share it."""
    users: dict[tuple[Hashable, str], dict[str, None]] = {}
    for name, reward in problem.measures.items():
        for part in parts_of(reward):
            for state in _valued_states(problem, part.term):
                users.setdefault((_identity(part.term), state), {})[name] = None
    for (identity, state), names in list(users.items())[:MOST_OPTIONS]:
        parts = [part for name in names for part in parts_of(problem.measures[name])]
        whole = len(parts) == 1 and len(_valued_states(problem, parts[0].term)) == 1
        if not whole and names.keys() & lives.readings.keys():
            yield Family(partial(_scaled_in_state, problem, list(names), identity, state), True)


def _scaled_measure(problem: Problem, name: str, factor: float) -> Candidate:
    measures = {**problem.measures, name: problem.measures[name] * factor}
    return Candidate(
        f"all values of {name!r} about {factor:.6g} times the model's",
        f"multiply {name!r} by {factor:.6g} (the key scale)",
        partial(replace, problem, measures=measures),
        numbers=1,
    )


def scales(problem: Problem, lives: Lives) -> Iterator[Family]:
    for name in [name for name in problem.names if name in lives.readings][:MOST_OPTIONS]:
        yield Family(partial(_scaled_measure, problem, name), True)
