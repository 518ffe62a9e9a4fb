"""Rewards that depend on the time in a state, for which the chain must remember that time."""

import math
from collections.abc import Iterable

import numpy as np

from ..chain import AGE_TOLERANCE, Model, space_of
from ..rewards.algebra import ALWAYS, Part, Reward, parts_of, terms_of
from ..states import StateSpace
from ..support import checks
from ..support.errors import InputError, warn
from ..support.limits import MAX_STATES, require_memory
from ..support.types import Floats


def _windowed_parts(rewards: Iterable[Reward]) -> list[Part]:
    """The parts with a window of durations, those of lives lost in the same model included."""
    rewards = list(rewards)
    own = (t for r in rewards for t in terms_of(r) if getattr(t, "standard", None) is None)
    inner = [reward for term in own if (reward := term.inner())]
    return [p for reward in rewards + inner for p in parts_of(reward) if p.durations != ALWAYS]


def _needed(model: Model, part: Part) -> dict[int, int]:
    """For the states in which `part` is earned, how many durations must be told apart."""
    if model.time == "continuous":
        raise InputError(
            f"'{part.describe()}' depends on the time in a state, which mcwr can follow only in "
            "steps. Use model.discretize(step) with a short step, or leave out --time continuous."
        )
    if np.ptp(model.steps) > AGE_TOLERANCE:
        raise InputError(
            f"'{part.describe()}' depends on the time in a state, which needs steps of one length. "
            f"The model's are from {model.steps.min():g} to {model.steps.max():g} long."
        )
    partial = getattr(part.term, "partial", "fraction")
    if partial != "fraction" and getattr(part.term, "timing", None) == "mid":
        raise InputError(
            f"'{part.describe()}' has partial={partial!r}, which cannot divide a stay at the edge "
            "of a window of durations. Use partial='fraction', or timing 'start' or 'end'."
        )
    edge = max(0, *(end for end in part.durations if end < math.inf))
    count = math.ceil(edge / model.steps[0] - AGE_TOLERANCE) + 1
    states = (s for each in part.term.origins() for s in (model.states if each is None else [each]))
    return {space_of(model).index(state): count for state in states}


def with_durations(model: Model, rewards: Iterable[Reward]) -> Model:
    """The same chain, with as many durations in each state as `rewards` tell apart."""
    counts = list(model.durations)
    for part in _windowed_parts(rewards):
        for state, count in _needed(model, part).items():
            counts[state] = max(counts[state], count)
    if counts == list(model.durations):
        return model
    phases = checks.whole("The number of states times durations", sum(counts), 1, MAX_STATES)
    columns = phases + len(model.absorbing)
    way_out = "Use a shorter window of durations, or longer steps."
    require_memory(24.0 * len(model.ages) * phases * columns, "These durations", way_out)
    old, new = space_of(model), StateSpace.of_durations(model.states, model.absorbing, counts)
    own = new.living_state_of
    source = old.entry[own] + np.minimum(new.duration, np.array(model.durations)[own] - 1)
    P = np.zeros((len(model.ages), phases, columns))
    P[:, np.arange(phases)[:, None], new.destination] = old.by_destination(model.P)[:, source]
    return model.replace(P=P, durations=counts, notes=model.notes)


def within_durations(model: Model, part: Part) -> Floats:
    """For each column of P, 1 if a step that begins there lies in the part's window, else 0."""
    space, step = space_of(model), model.steps[0]
    assert all(model.durations[state] >= count for state, count in _needed(model, part).items())
    for edge in part.durations:
        if 0 < edge < math.inf and abs(edge / step - round(edge / step)) > AGE_TOLERANCE:
            warn(f"The duration {edge:g} falls inside a step, and that step is not counted.")
    low, high = part.durations
    begins = np.append(space.duration, np.zeros(len(model.absorbing))) * step
    inside = (begins >= low - AGE_TOLERANCE) & (begins + step <= high + AGE_TOLERANCE)
    return np.where(inside, 1.0, 0.0)
