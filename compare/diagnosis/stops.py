"""Whether histories that stop early could hide the transitions that the lives lack.

Each stop has a next state that was not recorded. No test can show which, so this cause is never
confirmed: it is a rival wherever some choice of those states would give the model's counts.
"""

import numpy as np
from scipy import special

from ...model.arrays.problem import Problem
from ...model.chain import applied, space_of
from ...model.support.errors import counted
from ...model.support.types import Floats
from ..external.microdata.lives import Lives
from ..external.microdata.pooling import death_advice
from .candidates import Candidate

CAUSE = "histories that stop"


def hidden_transitions(problem: Problem, lives: Lives) -> tuple[Candidate, float, float] | None:
    """The candidate, with the counts' p-values as seen and with the stops filled in at best."""
    if lives.histories is None or (seen := lives.transitions) is None:
        return None
    if not (early := lives.histories.early[seen.censored]).any():
        return None
    model, space, risks = problem.model, space_of(problem.model), seen.risk_sets(problem)
    who, phase = seen.censored[early], risks.last_phase[early]
    phase = np.where(phase < 0, space.entry[seen.end[who]], phase)
    P = space.sum_by_state(applied(model))
    observed, expected, hidden = np.zeros((3, len(model.states), P.shape[2]))
    np.add.at(observed, (seen.origin, seen.target), 1)
    np.add.at(expected, seen.origin, risks.probability[risks.member])
    np.add.at(hidden, seen.end[who], P[np.minimum(seen.last[who], len(P) - 1), phase])
    remedy = "record the state that follows each stop"
    if model.absorbing:
        remedy += f"; if every stop is a death, {death_advice(model)}"
    stops = counted(len(who), "history that stops", "histories that stop")
    candidate = Candidate(
        f"unrecorded deaths or transitions in the {stops} early", remedy, lambda: problem
    )
    complete = expected + hidden
    return candidate, _p_value(observed, expected), _p_value(_filled(observed, complete), complete)


def _filled(observed: Floats, expected: Floats) -> Floats:
    """The counts nearest to `expected` that have its row sums, and are no lower than `observed`."""
    level = np.ones((len(observed), 1))
    for _ in range(observed.shape[1]):
        low = observed <= level * expected
        room = (expected - observed * ~low).sum(axis=1, keepdims=True)
        level = room / (expected * low).sum(axis=1, keepdims=True).clip(1e-300)
    return np.asarray(np.maximum(observed, level * expected))


def _p_value(observed: Floats, expected: Floats) -> float:
    freedom = np.count_nonzero(expected) - np.count_nonzero(expected.any(axis=1))
    return float(special.chdtrc(max(freedom, 1), 2 * special.kl_div(observed, expected).sum()))
