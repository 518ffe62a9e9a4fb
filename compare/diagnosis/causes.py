"""The usual causes of a failure, each as the changes to a problem that would reproduce it.

To add a cause, write a function that yields its candidates, and list it in `CAUSES`.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
from scipy import optimize

from ...analytic.numerics.solution import Solution
from ...model.arrays.problem import Problem
from ...model.chain import LAST_AGES, space_of
from ...model.continuous import ContinuousModel, Pieces
from ...model.rewards.algebra import (
    DISCOUNT_TIMINGS,
    PARTIALS,
    TIMINGS,
    Reward,
    Term,
    discounts_of,
    parts_of,
    settings_of,
)
from ...model.rewards.time_terms import Occupancy, Prevalence, StateValue
from ...model.start import Start, StartingMix
from ...model.support.errors import quoted
from ...model.support.types import Bools, DiscountTiming, Floats
from ...model.values.distributions import Fixed
from ..external.microdata.lives import Lives
from ..settings import under_discount, under_setting
from . import time_scale
from .candidates import Candidate, Cause, Family
from .repeats import each_life_once

REPEATS = "repeated lives"
_MOST_OPTIONS = 40  # Of one cause, which bounds the time on a model with many states.
_DISCOUNTING = {
    "start": "from the start of each step",
    "mid": "from the middle of each step",
    "end": "from the end of each step",
    "trapezoid": "each half of a step at its own end (the trapezoid rule)",
}


def _settings(
    setting: str, choices: Sequence[str], problem: Problem, lives: Lives
) -> Iterator[Candidate]:
    """Another choice for one setting of all rewards."""
    rewards = problem.measures.values()
    used = {value for reward in rewards for value in settings_of(reward, setting)}
    if any(isinstance(part.term, Prevalence) for reward in rewards for part in parts_of(reward)):
        choices = [choice for choice in choices if choice != "poisson"]
    for choice in choices if lives.readings else ():
        if used - {choice}:
            flag = f" (--timing {choice})" * (setting == "timing")
            yield Candidate(
                f"{setting}={choice!r}",
                f'set {setting} = "{choice}" in the measures{flag}',
                partial(under_setting, problem, setting, choice),
            )


def _last_ages(problem: Problem, lives: Lives) -> Iterator[Candidate]:
    for rule in LAST_AGES:
        if rule != problem.model.last_age:
            yield Candidate(
                f"last_age={rule!r}",
                f'set last_age = "{rule}" in the model (--last-age {rule})',
                partial(_with_model, problem, last_age=rule),
            )


def _with_model(problem: Problem, **changes: object) -> Problem:
    return replace(problem, model=problem.model.replace(**changes))


def _shifted_ages(problem: Problem, lives: Lives) -> Iterator[Candidate]:
    model, shares = problem.model, problem.mix.shares
    for shift, row, start in ((1, "next", "later"), (-1, "previous", "earlier")):
        if len(model.ages) == 1:
            return
        rows = (np.arange(len(model.ages)) + shift).clip(0, len(model.ages) - 1)
        if not isinstance(model, ContinuousModel):
            yield Candidate(
                f"ages off by one: each step using the {row} age's row",
                f"give each age the {row} age's probabilities in the model's table",
                partial(_with_model, problem, P=model.P[rows]),
            )
        elif len(model.pieces.ages) == len(model.ages):
            yield Candidate(
                f"ages off by one: each age interval using the {row} one's rates",
                f"give each age the {row} age's rates in the model's table",
                partial(_with_model, problem, rates=model.pieces.rates[rows]),
            )
        if not shares[-1 if shift > 0 else 0].any():
            start = f"{'age interval' if model.time == 'continuous' else 'step'} {start}"
            text = f"ages off by one: starting one {start}"
            mix = StartingMix(np.roll(shares, shift, axis=0), text)
            ages = model.ages[mix.shares.any(axis=1)]
            remedy = f"set start_age = {ages[0]:g} (--start-age {ages[0]:g})"
            yield Candidate(
                text,
                remedy if len(ages) == 1 else f"make each age in start one {start}",
                partial(replace, problem, start=mix, start_age=None),
            )


def _restarted(problem: Problem, start: Start) -> Problem:
    """With this start, at the cohort's first age."""
    age = float(problem.model.ages[problem.mix.shares.any(axis=1).argmax()])
    return replace(problem, start=start, start_age=age)


def _starts(problem: Problem, lives: Lives) -> Iterator[Candidate]:
    states = problem.model.states
    if len(states) == 1:
        return
    for start in (*states[:_MOST_OPTIONS], "stable"):
        yield Candidate(
            f"the starting mix start={start!r}",
            f'set start = "{start}" (--start)',
            partial(_restarted, problem, start),
        )
    shares = _fitted_shares(problem, lives)
    mix = {state: float(share) for state, share in zip(states, shares, strict=True) if share > 0}
    if len(mix) > 1:
        shown = ", ".join(f"{share:.1%} in {state}" for state, share in mix.items())
        keys = ", ".join(f'"{state}" = {share:.6g}' for state, share in mix.items())
        yield Candidate(
            f"a starting mix of about {shown}",
            f"set start = {{ {keys} }}",
            partial(_restarted, problem, mix),
            numbers=len(mix) - 1,
        )


def _fitted_shares(problem: Problem, lives: Lives) -> Floats:
    states = problem.model.states
    if lives.first_states is not None:
        shares = np.bincount(lives.first_states, minlength=len(states)).astype(float)
    else:
        solution = Solution.of(_restarted(problem, dict.fromkeys(states, 1 / len(states))).schedule)
        sd = np.sqrt(solution.cohort[:, 2:3]) + 1e-9
        gaps = (solution.groups[1][..., 1] - lives.totals.mean(axis=1, keepdims=True)) / sd
        if not np.isfinite(gaps).all():
            return np.zeros(len(states))
        # The shares make each measure's gap 0, and sum to 1.
        equations = np.vstack([gaps, np.ones(gaps.shape[1])])
        shares = optimize.nnls(equations, np.append(np.zeros(len(gaps)), 1))[0]
    return np.asarray(shares / max(shares.sum(), 1e-300))


def _with_scaled_transitions(problem: Problem, chosen: Floats, factor: float) -> Problem:
    """With the cells of P where `chosen[phase, column]` is 1 scaled, and staying as the remainder.

    What staying cannot give is taken from the other transitions in proportion.
    """
    space, P = space_of(problem.model), problem.model.P
    stays = space.living_state_of[:, None] == space.state_of
    scaled, others = P * chosen * factor, P * (1 - chosen) * ~stays
    scaled /= np.maximum(scaled.sum(axis=2, keepdims=True), 1)
    left, taken = 1 - scaled.sum(axis=2, keepdims=True), others.sum(axis=2, keepdims=True)
    others *= np.divide(left, taken, out=np.ones_like(left), where=taken > left.clip(0)).clip(0)
    changed, phases = scaled + others, np.arange(len(space.phases))
    staying = space.destination[phases, space.living_state_of]
    changed[:, phases, staying] = (1 - changed.sum(axis=2)).clip(0)
    return _with_model(problem, P=changed)


def _scaled_transitions(problem: Problem, chosen: Floats, what: str, key: str) -> Family:
    def member(factor: float) -> Candidate:
        if isinstance(problem.model, ContinuousModel):
            pieces = problem.model.pieces
            scaled = Pieces(pieces.ages, pieces.rates * np.where(chosen, factor, 1))
            return Candidate(
                f"rates of {what} about {factor:.6g} times the model's",
                f"multiply {key.replace('probability', 'rate')} by {factor:.6g}",
                partial(_with_model, problem, pieces=scaled),
                numbers=1,
            )
        return Candidate(
            f"probabilities of {what} about {factor:.6g} times the model's",
            f"multiply {key} by {factor:.6g}, with staying as the remainder (in a study's P, "
            f"{{ product = [p, {factor:.6g}] }})",
            partial(_with_scaled_transitions, problem, chosen, factor),
            numbers=1,
        )

    return Family(member, of_values=False)


def _direct(problem: Problem) -> Bools:
    """The transitions `[phase, column]` that can be made without passing through another state."""
    model = problem.model
    table = model.pieces.rates if isinstance(model, ContinuousModel) else model.P
    return np.asarray(table.any(axis=0))


def _mortality(problem: Problem, lives: Lives) -> Iterator[Family]:
    model = problem.model
    if model.absorbing:
        dies = np.zeros(model.P.shape[1:])
        dies[:, len(model.phases) :] = 1
        yield _scaled_transitions(problem, dies, "dying", "each probability of dying")


def _causes_of_death(problem: Problem, lives: Lives) -> Iterator[Family]:
    """Each of several causes, unless only one transition leads to it."""
    model, space = problem.model, space_of(problem.model)
    for name in model.absorbing[:_MOST_OPTIONS] if len(model.absorbing) > 1 else ():
        dies = np.zeros(model.P.shape[1:])
        dies[:, len(model.phases) + model.absorbing.index(name)] = 1
        if len(set(space.living_state_of[(_direct(problem) * dies).any(axis=1)])) > 1:
            key = f'each transition to "{name}"'
            yield _scaled_transitions(problem, dies, f"all transitions to {name}", key)


def _transitions(problem: Problem, lives: Lives) -> Iterator[Family]:
    """Each transition between two states, the commonest first."""
    model, space = problem.model, space_of(problem.model)
    flows, alive = np.zeros(model.P.shape[1:]), np.zeros(len(model.phases))
    for P, entering in zip(model.P, problem.mix.shares, strict=True):
        flow = (alive + entering)[:, None] * P
        flows += flow + 1e-12 * P  # An open last age reaches states that one pass does not.
        alive = flow.sum(axis=0)[: len(alive)]
    flows = space.sum_by_state(space.sum_by_state(flows * _direct(problem)).T).T.copy()
    np.fill_diagonal(flows, 0)
    if np.count_nonzero(deaths := flows[:, len(model.states) :]) == 1:
        deaths[:] = 0  # It is the level of mortality.
    order = np.argsort(-flows, axis=None, kind="stable")[: np.count_nonzero(flows)]
    for i, j in zip(*np.unravel_index(order[:_MOST_OPTIONS], flows.shape), strict=True):
        chosen = np.outer(space.living_state_of == i, space.state_of == j).astype(float)
        origin, target = model.states[i], (*model.states, *model.absorbing)[j]
        what = f"the transition from {origin} to {target}"
        yield _scaled_transitions(problem, chosen, what, f'"{origin} -> {target}"')


def _discounted(problem: Problem) -> tuple[str, ...]:
    return tuple(name for name, reward in problem.measures.items() if discounts_of(reward))


def _groups(names: tuple[str, ...]) -> list[tuple[str, ...]]:
    """All of these measures together, and each alone."""
    return list(dict.fromkeys([names, *((name,) for name in names[:_MOST_OPTIONS])]))


def _discount_timings(problem: Problem, lives: Lives) -> Iterator[Candidate]:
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


def _discount_rates(problem: Problem, lives: Lives) -> Iterator[Candidate | Family]:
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


def _values_in_states(problem: Problem, lives: Lives) -> Iterator[Family]:
    """Each state's value, in all the measures that share it."""
    users: dict[tuple[Hashable, str], dict[str, None]] = {}
    for name, reward in problem.measures.items():
        for part in parts_of(reward):
            for state in _valued_states(problem, part.term):
                users.setdefault((_identity(part.term), state), {})[name] = None
    for (identity, state), names in list(users.items())[:_MOST_OPTIONS]:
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


def _scales(problem: Problem, lives: Lives) -> Iterator[Family]:
    for name in [name for name in problem.names if name in lives.readings][:_MOST_OPTIONS]:
        yield Family(partial(_scaled_measure, problem, name), True)


def _repeats(problem: Problem, lives: Lives) -> Iterator[Candidate]:
    once = each_life_once(lives)
    if (times := lives.people / len(once)) > 1:
        yield Candidate(
            f"each life occurring {times:.3g} times, as when a random stream is used again",
            "keep each life once, or give each run of the simulator its own seed",
            lambda: problem,
            lives=lives.take(once),
        )


# Under the names that the diagnosis has in its column "cause".
CAUSES: dict[str, Cause] = {
    "timing": partial(_settings, "timing", TIMINGS),
    "part of a step": partial(_settings, "partial", PARTIALS),
    "last age": _last_ages,
    "ages off by one": _shifted_ages,
    "starting mix": _starts,
    "level of mortality": _mortality,
    "one cause of death": _causes_of_death,
    "one transition": _transitions,
    "discount timing": _discount_timings,
    "discount rate": _discount_rates,
    "value in one state": _values_in_states,
    "scale of a measure": _scales,
    REPEATS: _repeats,
    "continuous time": time_scale.continuous_time,
    "steps": time_scale.steps,
    "clock not redrawn": time_scale.stale_clock,
}
_IN_STEPS_ONLY = ("timing", "part of a step", "discount timing", "continuous time")
_IN_CONTINUOUS_TIME_ONLY = ("steps", "clock not redrawn")


def causes_for(problem: Problem) -> dict[str, Cause]:
    """Those that have a meaning for the problem's model."""
    idle = _IN_STEPS_ONLY if problem.model.time == "continuous" else _IN_CONTINUOUS_TIME_ONLY
    return {name: cause for name, cause in CAUSES.items() if name not in idle}
