"""Causes in the rewards: their discounting, the value in one state, a lump sum, their scale."""

from collections.abc import Callable, Hashable, Iterator, Sequence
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
from ...model.rewards.transition_terms import Crossing, InitialValue, TransitionValue
from ...model.support.errors import quoted
from ...model.support.types import DiscountTiming
from ...model.values.distributions import Fixed
from ..external.microdata.lives import Lives
from ..settings import under_discount
from .candidates import MOST_OPTIONS, Candidate, Family

_LUMP_SUMS = (TransitionValue, InitialValue, Crossing)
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
    return (term.source,) if isinstance(term, StateValue | TransitionValue) else term


def _valued_states(problem: Problem, term: Term) -> list[str]:
    """The states in which a term has a value of its own."""
    if isinstance(term, StateValue) and term.moves != "split" and term.partial != "fraction":
        return []  # One state's share of it cannot be set apart.
    if isinstance(term, StateValue) and term.draw == "once" and None in term.values:
        return []  # Nor can it where one draw serves all states.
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


def _with_scaled_share(
    problem: Problem, names: Sequence[str], identity: Hashable, share: Callable[[Term], Term],
    factor: float,
) -> Problem:  # fmt: skip
    """With a `share` of what one of the user's rewards earns scaled, in these measures."""
    measures = dict(problem.measures)
    for name in names:
        extra = tuple(
            replace(part, term=share(part.term))
            for part in parts_of(measures[name])
            if _identity(part.term) == identity
        )
        measures[name] += Reward(extra) * (factor - 1)
    return replace(problem, measures=measures)


def _scaled_in_state(
    problem: Problem, names: Sequence[str], identity: Hashable, state: str, factor: float
) -> Candidate:
    share = partial(_share_of, problem, state=state)
    build = partial(_with_scaled_share, problem, names, identity, share, factor)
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


def _scaled_sum(
    problem: Problem, names: Sequence[str], identity: Hashable, move: tuple[str, str] | None,
    factor: float,
) -> Candidate:  # fmt: skip
    def share(term: Term) -> Term:
        if move is None or not isinstance(term, TransitionValue):
            return term
        return replace(term, values={move: term.values[move]})

    where = _place_of(problem, names, identity)[1]
    which = "" if move is None else f" for {move[0]} to {move[1]}"
    return Candidate(
        f"a lump sum{which} about {factor:.6g} times the model's, in {where}",
        f"multiply the lump sum{which} by {factor:.6g} in {where}",
        partial(_with_scaled_share, problem, names, identity, share, factor),
        numbers=1,
    )


def lump_sums(problem: Problem, lives: Lives) -> Iterator[Family]:
    """Each sum for a transition or a start, in all the measures that share it and in each alone."""
    users: dict[tuple[Hashable, tuple[str, str] | None], dict[str, None]] = {}
    for name in lives.readings:
        parts = parts_of(problem.measures[name])
        for term in (part.term for part in parts if isinstance(part.term, _LUMP_SUMS)):
            several = isinstance(term, TransitionValue) and len(term.values) > 1
            moves = list(term.values) if isinstance(term, TransitionValue) and several else []
            for move in (None, *moves):
                users.setdefault((_identity(term), move), {})[name] = None
    for (identity, move), names in list(users.items())[:MOST_OPTIONS]:
        for group in _groups(tuple(names)):
            # All of one measure is its scale.
            if move or sum(len(parts_of(problem.measures[name])) for name in group) > 1:
                yield Family(partial(_scaled_sum, problem, group, identity, move), True)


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
