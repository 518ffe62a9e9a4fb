"""Rewards: what a person earns at each step of life.

These arguments recur.

timing: Who is credited with a step from state i to j: "start" (i), "mid" (half each; those who
    die earn the model's `ax`) or "end" (j; those who die earn nothing).
ages: A window `(from, to)` of exact ages, either of which may be None. Only the steps that lie
    wholly inside it count.
partial: What a share a of a step earns of a value X: aX ("fraction"), X with probability a
    ("chance"), or a Poisson count of mean aE[X] ("poisson").
"""

import itertools
import math
import uuid
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..ages import AgeValues, ByAge, Profile, profile
from ..chain import Model, require_model
from ..support import checks
from ..support.errors import InputError, unknown
from ..values.distributions import Distribution, Fixed, Value, as_distribution
from .algebra import PARTIALS, TIMINGS, Measures, Part, Reward, Term, check_measures
from .loss_terms import LifeLost, Loss
from .time_terms import Marks, Occupancy, Prevalence, StateValue
from .transition_terms import Crossing, Episodes, InitialValue, TransitionValue

Window = tuple[float | None, float | None] | None
Move = tuple[str | int, str | int]


def occupancy(
    states: checks.Names | None = None,
    *,
    timing: str = "mid",
    ages: Window = None,
    cells: ArrayLike | ByAge | None = None,
) -> Reward:
    """Time spent in `states`; by default in any living state.

    `cells[age, state]`, of 0 and 1, is the matrix H of Caswell and van Daalen (transposed). It
    marks exact ages and not steps: under "mid", the step from a marked cell to an unmarked one
    earns a half.
    """
    chosen = None if states is None else _some("states", states)
    return _reward(Occupancy(chosen, _cells(cells), _timing(timing)), ages)


def by_state(model: Model, *, timing: str = "mid") -> dict[str, Reward]:
    """The default measures: time in each living state under its name, and "total"."""
    measures = {state: occupancy(state, timing=timing) for state in model.states}
    total = "total"
    while total in measures:
        total += " life"
    return measures | {total: occupancy(timing=timing)}


def value(
    values: Mapping[Any, Value] | Value,
    *,
    timing: str = "mid",
    partial: str = "fraction",
    moves: str = "split",
    ages: Window = None,
    cells: ArrayLike | ByAge | None = None,
) -> Reward:
    """A value for each unit of time alive, such as a utility, a cost or grip strength.

    Args:
        values: A mapping from states to values, or one value for all living states. A value is
            a number, numbers by age or a distribution, which is drawn afresh at each step.
        moves: Under "mid", a move between two valued states earns half of each value ("split"),
            or the origin's whole value ("origin": Caswell and van Daalen's eq. 46).
        cells: Marks the cells that have a value, as in `occupancy`. With `cells` or "origin",
            the state arrived in is valued at the age of arrival.
    """
    term = StateValue(
        _by_state(values),
        _cells(cells),
        _timing(timing),
        checks.choice("partial", partial, PARTIALS),
        checks.choice("moves", moves, ("split", "origin")),
        uuid.uuid4(),
    )
    return _reward(term, ages)


def initial_value(values: Mapping[Any, Value] | Value, *, ages: Window = None) -> Reward:
    """A sum that is paid once, at the start, such as the cost of a screening or an operation.

    Args:
        values: A mapping from starting states to values, or one value for all living states. A
            value is a number, numbers by starting age or a distribution.
        ages: Pay only those who start at the first of these ages or later, and before the second.

    It is never discounted, and lies within any horizon.
    """
    return _reward(InitialValue(_by_state(values), uuid.uuid4()), ages)


def transitions(moves: Iterable[Move], *, ages: Window = None) -> Reward:
    """The number of listed moves, each given as (from, to). `to` may be an absorbing state."""
    counts = dict.fromkeys(_moves(moves), Fixed(1.0))
    return _reward(TransitionValue(counts, uuid.uuid4(), "moves"), ages)


def transition_value(values: Mapping[Any, Value], *, ages: Window = None) -> Reward:
    """A value for each move (from, to): a number, numbers by age or a distribution."""
    if not isinstance(values, Mapping):
        raise InputError("Give transition values as a mapping, such as {('H', 'U'): 1000}.")
    given = checks.keyed("values", zip(_moves(values), values.values(), strict=True))
    by_move = {move: as_distribution(value) for move, value in given.items()}
    return _reward(TransitionValue(by_move, uuid.uuid4(), "value of moves"), ages)


def entries(states: checks.Names, *, ages: Window = None) -> Reward:
    """The number of moves into a set of states from outside it. The set may hold deaths."""
    return _reward(Crossing(_some("states", states), "entries"), ages)


def exits(states: checks.Names, *, ages: Window = None) -> Reward:
    """The number of moves out of a set of living states, deaths included."""
    return _reward(Crossing(_some("states", states), "exits"), ages)


def episodes(
    states: checks.Names, *, ages: Window = None, cells: ArrayLike | ByAge | None = None
) -> Reward:
    """The number of episodes in a set of living states, each counted at its onset.

    One that is under way at the start is counted then.

    Args:
        ages: Count the episodes that begin in this window, so that age classes add up.
        cells: Marks a set of ages and states, as in `occupancy`. Ageing into that set also begins
            an episode (Caswell and van Daalen 2021, section 5.2).
    """
    return _reward(Episodes(_some("states", states), "episodes", _cells(cells)), ages)


def prevalence(
    shares: AgeValues | Mapping[str, AgeValues],
    levels: checks.Names | Mapping[str, AgeValues] | None = None,
    *,
    timing: str = "mid",
    partial: str = "fraction",
    ages: Window = None,
) -> Reward:
    """Time in a condition of which only the prevalence is known. Its mean is Sullivan's.

    Args:
        shares: The prevalence by age, or a mapping (or data frame) from the names of mutually
            exclusive levels to their prevalences.
        levels: Which of those levels count, or a mapping from levels to weights.
        partial: "fraction", or "chance" as in Caswell and Zarulli (2018).

    Health is drawn afresh at each step. Rewards made from the same shares see the same draw, as
    do `prevalence(p)` and `prevalence(1 - p)`. If p is 0.5 at every age those two cannot be told
    apart, and a warning asks for named levels.
    """
    table = named_levels(shares)
    if levels is None and len(table) > 1:
        raise InputError(f"Say which of the levels {list(table)} count, with levels=.")
    if not isinstance(levels, Mapping | pd.Series):
        levels = dict.fromkeys(table if levels is None else _some("levels", levels), 1.0)
    given = checks.keyed("levels", ((str(name), score) for name, score in levels.items()))
    scores = {name: profile("The weight", score) for name, score in given.items()}
    for name in scores.keys() - table.keys():
        raise unknown("level", name, table)
    partial = checks.choice("partial for prevalence", partial, PARTIALS[:2])
    return _reward(Prevalence(table, scores, _timing(timing), partial), ages)


def groupings(
    shares: Mapping[str, AgeValues],
    *,
    ordinal: bool = False,
    timing: str = "mid",
    partial: str = "fraction",
) -> dict[str, Reward]:
    """A measure for every grouping of the levels in `shares` but the whole, named like "a+b".

    With `ordinal`, only the groups below and above each cut, in the order of `shares`.
    """
    names = list(named_levels(shares))
    checks.whole("The number of levels", len(names), 2, None if ordinal else 12)
    cuts = range(1, len(names))
    if ordinal:
        groups = [group for cut in cuts for group in (names[:cut], names[cut:])]
    else:
        groups = [list(group) for k in cuts for group in itertools.combinations(names, k)]
    return {"+".join(g): prevalence(shares, g, timing=timing, partial=partial) for g in groups}


def life_lost(
    causes: checks.Names | None = None,
    *,
    standard: Model | AgeValues | None = None,
    timing: str = "start",
    ages: Window = None,
) -> Reward:
    """Years of life lost to `causes` (absorbing states; by default all).

    Args:
        standard: The schedule under which the lost life would have been lived: by default the
            model's own, from the same age and state; or another model; or life expectancies by
            age, which make the loss a fixed value.
        timing: How the lost life is counted. The papers count whole steps, which is "start".
    """
    chosen = None if causes is None else _some("causes", causes)
    schedule = (
        standard
        if standard is None or isinstance(standard, Model)
        else profile("The standard life expectancy", standard)
    )
    return _reward(LifeLost(chosen, schedule, occupancy(timing=timing), uuid.uuid4()), ages)


def lost(
    reward: Reward,
    causes: checks.Names | None = None,
    *,
    standard: Model | None = None,
    ages: Window = None,
) -> Reward:
    """What death from `causes` takes of any reward, such as healthy years or offspring.

    The loss is `reward` over another life, which starts at the age and in the state in which the
    step of death began (Caswell and van Daalen 2021, appendix F). The reward's own discounting
    and horizon run from there.

    Args:
        causes: Absorbing states; by default all.
        standard: The model in which that life is lived; by default the one being studied.
        ages: Count only the deaths in this window.
    """
    if not isinstance(reward, Reward):
        raise InputError(
            f"lost takes a reward such as rewards.occupancy('H'), not a {type(reward).__name__}."
        )
    chosen = None if causes is None else _some("causes", causes)
    model = None if standard is None else require_model(standard)
    return _reward(Loss(chosen, model, reward, uuid.uuid4()), ages)


def daly(
    causes: checks.Names, disability: Reward, *, standard: Model | AgeValues | None = None
) -> dict[str, Reward]:
    """The measures "YLL", "YLD" and their sum "DALY".

    `disability` is time weighted by severity, such as `0.2 * prevalence(p)` or
    `value({"ill": 0.2})`. `causes` and `standard` are as in `life_lost`.
    """
    parts = check_measures({"YLL": life_lost(causes, standard=standard), "YLD": disability})
    return parts | {"DALY": parts["YLL"] + disability}


def resolve_measures(model: Model, measures: Measures) -> dict[str, Reward]:
    """Any form of `measures` as a dict from names to rewards."""
    return by_state(model) if measures is None else check_measures(measures)


def named_levels(shares: AgeValues | Mapping[str, AgeValues]) -> dict[str, Profile]:
    """Prevalences by level. A lone condition, whose labels are ages if any, gets the name ""."""
    if isinstance(shares, pd.DataFrame) or (
        isinstance(shares, Mapping)
        and not all(_is_age(k) and np.isscalar(v) for k, v in shares.items())
    ):
        given = checks.keyed("shares", ((str(k), v) for k, v in shares.items()))
        return {k: profile(f"The prevalence of {k!r}", v) for k, v in given.items()}
    return {"": profile("The prevalence", shares)}  # type: ignore[arg-type]


def _by_state(values: Mapping[Any, Value] | Value) -> dict[str | None, Distribution]:
    """Values by state, or under None one for all states."""
    labels = values.index if isinstance(values, pd.Series) else ()
    if isinstance(values, Mapping | pd.DataFrame) or not all(map(_is_age, labels)):
        given = checks.keyed("values", ((str(k), v) for k, v in values.items()))  # type: ignore[union-attr]
        return {state: as_distribution(given[state]) for state in _some("values", list(given))}
    return {None: as_distribution(values)}


def _is_age(label: object) -> bool:
    return str(label).removesuffix("+").replace(".", "", 1).isdigit()


def _timing(timing: str) -> str:
    return checks.choice("timing", timing, TIMINGS)


def _cells(cells: ArrayLike | ByAge | None) -> Marks | None:
    columns = cells.columns if isinstance(cells, pd.DataFrame) else None
    return None if cells is None else Marks(profile("cells", cells), columns)


def _some(name: str, given: checks.Names) -> tuple[str, ...]:
    found = checks.names(name, given)
    if not found:
        raise InputError(f"{name} is empty. Name at least one.")
    return found


def _moves(moves: Iterable[Move]) -> list[tuple[str, str]]:
    listed = list(moves) if isinstance(moves, Iterable) else []
    if not listed or not all(isinstance(m, tuple | list) and len(m) == 2 for m in listed):
        raise InputError(f"Give moves as (from, to) pairs, such as [('H', 'U')], not {moves!r}.")
    return [(str(origin), str(target)) for origin, target in listed]


def _reward(term: Term, ages: Window) -> Reward:
    if ages is None:
        return Reward((Part(term),))
    if not isinstance(ages, tuple | list) or len(ages) != 2:
        raise InputError(f"ages must be a window such as (50, 65) or (65, None), not {ages!r}.")
    low, high = (
        end if age is None or age == end else checks.number("Each end of ages", age)
        for age, end in zip(ages, (-math.inf, math.inf), strict=True)
    )
    if low >= high:
        raise InputError(f"The window of ages from {low:g} to {high:g} is empty. Swap its ends.")
    return Reward((Part(term, (low, high)),))
