"""The functions of `mcwr.rewards`. Each name in `__all__` is also a `kind` in study files."""

import itertools
import uuid
from collections.abc import Mapping
from typing import Literal

import pandas as pd

from ..ages import profile
from ..chain import Model, require_model
from ..populations.mixture import Mixture
from ..support import checks, frames
from ..support.errors import InputError, unknown
from ..support.types import Partial, Timing
from ..values.distributions import Fixed, as_distribution
from .algebra import PARTIALS, Measures, Reward, check_measures, settings_of
from .arguments import (
    LevelWeights,
    Marked,
    Shares,
    SharesByLevel,
    Standard,
    Transitions,
    ValuesByState,
    ValuesByTransition,
    Window,
    checked_timing,
    in_window,
    listed_transitions,
    marks,
    named_levels,
    some_names,
    values_by_state,
)
from .loss_terms import LifeLost, Loss
from .populations import only_for, require_populations
from .time_terms import Occupancy, Prevalence, StateValue
from .transition_terms import Crossing, Episodes, InitialValue, TransitionValue

__all__ = [
    "Reward",
    "by_population",
    "by_state",
    "daly",
    "entries",
    "episodes",
    "exits",
    "groupings",
    "initial_value",
    "life_lost",
    "lost",
    "occupancy",
    "prevalence",
    "transition_value",
    "transitions",
    "value",
]


def occupancy(
    states: checks.Names | None = None,
    *,
    timing: Timing = "mid",
    ages: Window = None,
    cells: Marked = None,
    durations: Window = None,
) -> Reward:
    """Time spent in a set of states.

    Args:
        states: One living state, or several. By default all.
        timing: Who is credited with a step: the state in which it begins ("start"), the one in
            which it ends ("end"), or half each ("mid", the half-cycle correction, under which those
            who die earn the model's `ax`).
        ages: A window `(from, to)` of exact ages, either of which may be None. Only the steps that
            lie wholly inside it count.
        cells: 0 and 1 in `cells[age, state]`, the matrix H of Caswell and van Daalen, transposed.
            It marks exact ages and not steps: under "mid", the step from a marked cell to an
            unmarked one earns a half.
        durations: A window `(from, to)` of the time since the current state was entered, such as
            `(0, 1)` for the first year of each episode. Either end may be None.

    Returns:
        A reward, which can be added, scaled, discounted and cut at a horizon.

    Raises:
        InputError: If an argument has the wrong form. States and ages are checked when the reward
            meets a model.

    Examples:
        >>> from mcwr import Model, analytic, rewards
        >>> model = Model([[0.7, 0.2, 0.1], [0.3, 0.5, 0.2]], states=["H", "U"])
        >>> measure = rewards.occupancy("U")
        >>> analytic.summary(model, measure).mean.round(3).tolist()
        [2.222]
    """
    chosen = None if states is None else some_names("states", states)
    return in_window(Occupancy(chosen, marks(cells), checked_timing(timing)), ages, durations)


def by_state(model: Model, *, timing: Timing = "mid") -> dict[str, Reward]:
    """The default measures: time in each living state, and in all.

    Args:
        model: The Markov chain, from `mcwr.Model`, a `from_*` function or a reader.
        timing: Who is credited with a step: the state in which it begins ("start"), the one in
            which it ends ("end"), or half each ("mid", the half-cycle correction, under which those
            who die earn the model's `ax`).

    Returns:
        A reward under each living state's name, and one under "total".

    Raises:
        InputError: If `timing` is unknown.

    Examples:
        >>> from mcwr import Model, analytic, rewards
        >>> model = Model([[0.7, 0.2, 0.1], [0.3, 0.5, 0.2]], states=["H", "U"])
        >>> list(rewards.by_state(model))
        ['H', 'U', 'total']
    """
    measures = {state: occupancy(state, timing=timing) for state in model.states}
    total = "total"
    while total in measures:
        total += " life"
    return measures | {total: occupancy(timing=timing)}


def value(
    values: ValuesByState,
    *,
    timing: Timing = "mid",
    partial: Partial = "fraction",
    moves: Literal["split", "origin"] = "split",
    ages: Window = None,
    cells: Marked = None,
    durations: Window = None,
    draw: Literal["each", "once"] = "each",
) -> Reward:
    """A value for each unit of time alive, such as a utility, a cost or grip strength.

    Args:
        values: A mapping from states to values, or one value for all living states. A value is a
            number, numbers by age or a distribution from `mcwr.distributions`.
        timing: Who is credited with a step: the state in which it begins ("start"), the one in
            which it ends ("end"), or half each ("mid", the half-cycle correction, under which those
            who die earn the model's `ax`).
        partial: The reward for a share a of a step whose value is X: aX ("fraction"), X with
            probability a ("chance"), or a Poisson count of mean aE[X] ("poisson").
        moves: Under "mid", a transition between two valued states earns half of each value
            ("split"), or the origin's whole value ("origin": Caswell and van Daalen's eq. 46).
        ages: A window `(from, to)` of exact ages, either of which may be None. Only the steps that
            lie wholly inside it count.
        cells: Marks the cells that have a value, as in `occupancy`. With `cells` or "origin", a
            state that is entered is valued at the age of arrival.
        durations: A window `(from, to)` of the time since the current state was entered, such as
            `(0, 1)` for the first year of each episode. Either end may be None.
        draw: Whether a distribution is drawn afresh at "each" step, or "once" for a person's life.
            The states' values are then independent, and one value for all states is one draw.

    Returns:
        A reward, which can be added, scaled, discounted and cut at a horizon.

    Raises:
        InputError: If an argument has the wrong form. States and ages are checked when the reward
            meets a model.

    Examples:
        >>> from mcwr import Model, analytic, rewards
        >>> model = Model([[0.7, 0.2, 0.1], [0.3, 0.5, 0.2]], states=["H", "U"])
        >>> measure = rewards.value({"H": 1.0, "U": 0.6})
        >>> analytic.summary(model, measure).mean.round(3).tolist()
        [6.389]
    """
    term = StateValue(
        values_by_state(values),
        marks(cells),
        checked_timing(timing),
        checks.choice("partial", partial, PARTIALS),
        checks.choice("moves", moves, ("split", "origin")),
        uuid.uuid4(),
        checks.choice("draw", draw, ("each", "once")),
    )
    return in_window(term, ages, durations)


def initial_value(values: ValuesByState, *, ages: Window = None) -> Reward:
    """A sum that is paid once, at the start, such as the cost of a screening or an operation.

    It is never discounted, and lies within any horizon.

    Args:
        values: A mapping from starting states to values, or one value for all living states. A
            value is a number, numbers by age or a distribution from `mcwr.distributions`.
        ages: Pay only those who start at the first of these ages or later, and before the second.
            Either may be None.

    Returns:
        A reward, which can be added, scaled, discounted and cut at a horizon.

    Raises:
        InputError: If an argument has the wrong form. States and ages are checked when the reward
            meets a model.

    Examples:
        >>> from mcwr import Model, analytic, rewards
        >>> model = Model([[0.7, 0.2, 0.1], [0.3, 0.5, 0.2]], states=["H", "U"])
        >>> measure = rewards.initial_value({"H": 250}).discounted(0.03)
        >>> analytic.summary(model, measure).mean.round(3).tolist()
        [250.0]
    """
    return in_window(InitialValue(values_by_state(values), uuid.uuid4()), ages)


def transitions(moves: Transitions, *, ages: Window = None) -> Reward:
    """The number of listed transitions.

    Args:
        moves: The transitions, each as (from, to). `to` may be an absorbing state.
        ages: A window `(from, to)` of exact ages, either of which may be None. Only the steps that
            lie wholly inside it count.

    Returns:
        A reward, which can be added, scaled, discounted and cut at a horizon.

    Raises:
        InputError: If an argument has the wrong form. States and ages are checked when the reward
            meets a model.

    Examples:
        >>> from mcwr import Model, analytic, rewards
        >>> model = Model([[0.7, 0.2, 0.1], [0.3, 0.5, 0.2]], states=["H", "U"])
        >>> measure = rewards.transitions([("H", "U")])
        >>> analytic.summary(model, measure).mean.round(3).tolist()
        [1.111]
    """
    counts = dict.fromkeys(listed_transitions(moves), Fixed(1.0))
    return in_window(TransitionValue(counts, uuid.uuid4(), "transitions"), ages)


def transition_value(
    values: ValuesByTransition,
    *,
    ages: Window = None,
    durations: Window = None,
    draw: Literal["each", "once"] = "each",
) -> Reward:
    """A lump sum for each listed transition, such as the cost of an onset.

    Args:
        values: A mapping from transitions (from, to) to values. A value is a number, numbers by age
            or a distribution from `mcwr.distributions`.
        ages: A window `(from, to)` of exact ages, either of which may be None. Only the steps that
            lie wholly inside it count.
        durations: A window `(from, to)` of the time since the current state was entered, such as
            `(0, 1)` for the first year of each episode. Either end may be None.
        draw: Whether a distribution is drawn afresh "each" time, or "once" for a person's life,
            independently for each listed transition.

    Returns:
        A reward, which can be added, scaled, discounted and cut at a horizon.

    Raises:
        InputError: If an argument has the wrong form. States and ages are checked when the reward
            meets a model.

    Examples:
        >>> from mcwr import Model, analytic, rewards
        >>> model = Model([[0.7, 0.2, 0.1], [0.3, 0.5, 0.2]], states=["H", "U"])
        >>> measure = rewards.transition_value({("H", "U"): 900})
        >>> analytic.summary(model, measure).mean.round(3).tolist()
        [1000.0]
    """
    if not isinstance(values, Mapping):
        raise InputError("Give transition values as a mapping, such as {('H', 'U'): 1000}.")
    given = checks.keyed("values", zip(listed_transitions(values), values.values(), strict=True))
    paid = {pair: as_distribution(value) for pair, value in given.items()}
    checks.choice("draw", draw, ("each", "once"))
    term = TransitionValue(paid, uuid.uuid4(), "value of transitions", draw)
    return in_window(term, ages, durations)


def entries(states: checks.Names, *, ages: Window = None) -> Reward:
    """The number of transitions into a set of states from outside it.

    Args:
        states: One state, or several. They may be absorbing.
        ages: A window `(from, to)` of exact ages, either of which may be None. Only the steps that
            lie wholly inside it count.

    Returns:
        A reward, which can be added, scaled, discounted and cut at a horizon.

    Raises:
        InputError: If an argument has the wrong form. States and ages are checked when the reward
            meets a model.

    Examples:
        >>> from mcwr import Model, analytic, rewards
        >>> model = Model([[0.7, 0.2, 0.1], [0.3, 0.5, 0.2]], states=["H", "U"])
        >>> measure = rewards.entries("U")
        >>> analytic.summary(model, measure).mean.round(3).tolist()
        [1.111]
    """
    return in_window(Crossing(some_names("states", states), "entries"), ages)


def exits(states: checks.Names, *, ages: Window = None) -> Reward:
    """The number of transitions out of a set of living states, deaths included.

    Args:
        states: One living state, or several.
        ages: A window `(from, to)` of exact ages, either of which may be None. Only the steps that
            lie wholly inside it count.

    Returns:
        A reward, which can be added, scaled, discounted and cut at a horizon.

    Raises:
        InputError: If an argument has the wrong form. States and ages are checked when the reward
            meets a model.

    Examples:
        >>> from mcwr import Model, analytic, rewards
        >>> model = Model([[0.7, 0.2, 0.1], [0.3, 0.5, 0.2]], states=["H", "U"])
        >>> measure = rewards.exits("H")
        >>> analytic.summary(model, measure).mean.round(3).tolist()
        [1.667]
    """
    return in_window(Crossing(some_names("states", states), "exits"), ages)


def episodes(states: checks.Names, *, ages: Window = None, cells: Marked = None) -> Reward:
    """The number of episodes in a set of living states, each counted at its onset.

    One that is under way at the start is counted then.

    Args:
        states: One living state, or several.
        ages: Count the episodes that begin in this window `(from, to)`, so that age classes add up.
            Either end may be None.
        cells: Marks a set of ages and states, as in `occupancy`. Ageing into that set also begins
            an episode (Caswell and van Daalen 2021, section 5.2).

    Returns:
        A reward, which can be added, scaled, discounted and cut at a horizon.

    Raises:
        InputError: If an argument has the wrong form. States and ages are checked when the reward
            meets a model.

    Examples:
        >>> from mcwr import Model, analytic, rewards
        >>> model = Model([[0.7, 0.2, 0.1], [0.3, 0.5, 0.2]], states=["H", "U"])
        >>> measure = rewards.episodes("H")
        >>> analytic.summary(model, measure).mean.round(3).tolist()
        [1.667]
    """
    return in_window(Episodes(some_names("states", states), "episodes", marks(cells)), ages)


def prevalence(
    shares: Shares,
    levels: LevelWeights = None,
    *,
    timing: Timing = "mid",
    partial: Literal["fraction", "chance"] = "fraction",
    ages: Window = None,
) -> Reward:
    """Time in a condition of which only the prevalence is known. Its mean is Sullivan's.

    Health is drawn afresh at each step. Rewards made from the same shares see the same draw, as do
    `prevalence(p)` and `prevalence(1 - p)`. If p is 0.5 at every age those two cannot be told
    apart, and a warning asks for named levels.

    Args:
        shares: The prevalence by age, or a mapping (or data frame) from the names of mutually
            exclusive levels to their prevalences.
        levels: Which of those levels count, or a mapping from levels to weights.
        timing: What the step of death earns: all of it ("start"), the model's `ax` ("mid") or
            nothing ("end").
        partial: The reward for the step of death: a "fraction" of the step, or the whole of it with
            that probability ("chance"), as in Caswell and Zarulli (2018).
        ages: A window `(from, to)` of exact ages, either of which may be None. Only the steps that
            lie wholly inside it count.

    Returns:
        A reward, which can be added, scaled, discounted and cut at a horizon.

    Raises:
        InputError: If a level is unknown, or there are several and `levels` is left out.

    Examples:
        >>> from mcwr import Model, analytic, rewards
        >>> table = Model([[0.9, 0.1]], states="alive")
        >>> measure = rewards.prevalence(0.2)
        >>> analytic.summary(table, measure).mean.round(3).tolist()
        [1.9]
    """
    table = named_levels(shares)
    if levels is None and len(table) > 1:
        raise InputError(f"Say which of the levels {list(table)} count, with levels=.")
    levels = frames.as_keyed(levels) if frames.is_frame(levels) else levels
    if not isinstance(levels, Mapping | pd.Series):
        levels = dict.fromkeys(table if levels is None else some_names("levels", levels), 1.0)
    given = checks.keyed("levels", ((str(name), score) for name, score in levels.items()))
    scores = {name: profile("The weight", score) for name, score in given.items()}
    for name in scores.keys() - table.keys():
        raise unknown("level", name, table)
    checks.choice("partial for prevalence", partial, PARTIALS[:2])
    return in_window(Prevalence(table, scores, checked_timing(timing), partial), ages)


def groupings(
    shares: SharesByLevel,
    *,
    ordinal: bool = False,
    timing: Timing = "mid",
    partial: Literal["fraction", "chance"] = "fraction",
) -> dict[str, Reward]:
    """A measure for every grouping of the levels of health but the whole.

    Args:
        shares: A mapping (or data frame) from the names of mutually exclusive levels to their
            prevalences by age.
        ordinal: Give only the groups below and above each cut, in the order of `shares`.
        timing: What the step of death earns: all of it ("start"), the model's `ax` ("mid") or
            nothing ("end").
        partial: The reward for the step of death: a "fraction" of the step, or the whole of it with
            that probability ("chance"), as in Caswell and Zarulli (2018).

    Returns:
        A reward for each grouping, under a name like "a+b".

    Raises:
        InputError: If there are fewer than 2 levels, or without `ordinal` more than 12.

    Examples:
        >>> from mcwr import rewards
        >>> list(rewards.groupings({"none": 0.7, "mild": 0.2, "severe": 0.1}, ordinal=True))
        ['none', 'mild+severe', 'none+mild', 'severe']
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
    standard: Standard = None,
    timing: Timing = "start",
    ages: Window = None,
) -> Reward:
    """Years of life lost: on death, the life that was left at the beginning of that step.

    Args:
        causes: The absorbing states whose deaths count. By default all.
        standard: The schedule under which the lost life would have been lived: by default the
            model's own, from the same age and state; or another model; or life expectancies by age,
            which make the loss a fixed value.
        timing: How the lost life is counted, as in `occupancy`. The papers count whole steps, which
            is "start".
        ages: Count only the deaths in this window `(from, to)`. Either end may be None.

    Returns:
        A reward, which can be added, scaled, discounted and cut at a horizon.

    Raises:
        InputError: If an argument has the wrong form. States and ages are checked when the reward
            meets a model.

    Examples:
        >>> from mcwr import Model, analytic, rewards
        >>> table = Model([[0.9, 0.1]], states="alive")
        >>> measure = rewards.life_lost()
        >>> analytic.summary(table, measure).mean.round(3).tolist()
        [10.0]
    """
    chosen = None if causes is None else some_names("causes", causes)
    schedule = (
        standard
        if standard is None or isinstance(standard, Model)
        else profile("The standard life expectancy", standard)
    )
    return in_window(LifeLost(chosen, schedule, occupancy(timing=timing), uuid.uuid4()), ages)


def lost(
    reward: Reward,
    causes: checks.Names | None = None,
    *,
    standard: Model | None = None,
    ages: Window = None,
) -> Reward:
    """What death takes of any reward, such as healthy years or offspring.

    The loss is `reward` over another life, which starts at the age and in the state in which the
    step of death began (Caswell and van Daalen 2021, appendix F). The reward's own discounting and
    horizon run from there.

    Args:
        reward: What the lost life would have earned.
        causes: The absorbing states whose deaths count. By default all.
        standard: The model in which that life is lived. By default the one being studied.
        ages: Count only the deaths in this window `(from, to)`. Either end may be None.

    Returns:
        A reward, which can be added, scaled, discounted and cut at a horizon.

    Raises:
        InputError: If `reward` is no reward or has values that are drawn once, or if `standard` is
            no model.

    Examples:
        >>> from mcwr import Model, analytic, rewards
        >>> table = Model([[0.9, 0.1]], states="alive")
        >>> measure = rewards.lost(rewards.prevalence(0.8))
        >>> analytic.summary(table, measure).mean.round(3).tolist()
        [7.6]
    """
    if not isinstance(reward, Reward):
        raise InputError(
            f"lost takes a reward such as rewards.occupancy('H'), not a {type(reward).__name__}."
        )
    if "once" in settings_of(reward, "draw"):
        raise InputError(
            "What is lost at death cannot have values that are drawn once for life (draw='once'). "
            "Give their means in their place, which leaves the mean loss as it is."
        )
    chosen = None if causes is None else some_names("causes", causes)
    model = None if standard is None else require_model(standard)
    return in_window(Loss(chosen, model, reward, uuid.uuid4()), ages)


def daly(
    causes: checks.Names, disability: Reward, *, standard: Standard = None
) -> dict[str, Reward]:
    """Disability-adjusted life years, with their two parts.

    Args:
        causes: The absorbing states whose deaths count.
        disability: Time weighted by severity, such as `0.2 * prevalence(p)` or
            `value({"ill": 0.2})`.
        standard: The schedule under which the lost life would have been lived: by default the
            model's own, from the same age and state; or another model; or life expectancies by age,
            which make the loss a fixed value.

    Returns:
        The rewards "YLL", "YLD" and their sum "DALY".

    Raises:
        InputError: If `disability` is no reward.

    Examples:
        >>> from mcwr import Model, analytic, rewards
        >>> table = Model([[0.9, 0.1]], states="alive")
        >>> measure = rewards.daly("D", 0.5 * rewards.prevalence(0.2))
        >>> analytic.summary(table, measure).mean.round(3).tolist()
        [10.0, 0.95, 10.95]
    """
    parts = check_measures({"YLL": life_lost(causes, standard=standard), "YLD": disability})
    return parts | {"DALY": parts["YLL"] + disability}


def by_population(rewards: Mapping[str, Reward]) -> Reward:
    """A reward that differs among the populations of a `mcwr.mixture`.

    Args:
        rewards: A reward for each population, by name.

    Returns:
        The reward by which each person earns that of their own population.

    Raises:
        InputError: If one is not a reward. The names are checked where the reward is used.

    Examples:
        >>> import mcwr
        >>> life = mcwr.Model([[0.9, 0.1]], states="alive")
        >>> both = mcwr.mixture({"low": life, "high": life}, {"low": 0.5, "high": 0.5})
        >>> time = mcwr.rewards.occupancy()
        >>> qalys = mcwr.rewards.by_population({"low": 0.7 * time, "high": 0.9 * time})
        >>> mcwr.analytic.summary(both, qalys).mean.round(2).tolist()
        [7.6]
    """
    given = checks.mapping("rewards", rewards, "{'low': reward, 'high': other}")
    named = check_measures(checks.keyed("rewards", ((str(k), v) for k, v in given.items())))
    first, *others = (only_for(reward, label) for label, reward in named.items())
    return sum(others, first)


def resolve_measures(model: Model, measures: Measures) -> dict[str, Reward]:
    """Any form of `measures` as a dict from names to rewards."""
    named = by_state(model) if measures is None else check_measures(measures)
    require_populations(named, model.populations if type(model) is Mixture else ())
    return named
