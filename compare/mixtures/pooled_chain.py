"""The one Markov chain that has a mixture's transitions by age and state, and no lasting groups.

With n_c(x, i) the people of chain c who are in state i at age x, its probabilities are the means of
the chains' P_c(x, i, j), weighted by n_c(x, i). It then has the mixture's survivors in each state,
and so its expectancies. An open last age is weighted by all the time that is spent in it.
"""

import math
import warnings
from dataclasses import replace

import numpy as np

from ...model.arrays.problem import Problem
from ...model.chain import Model, applied, space_of
from ...model.continuous import ContinuousModel, Pieces
from ...model.populations.mixture import Mixture
from ...model.probabilities import generator
from ...model.support.errors import ModelWarning
from ...model.support.types import Floats

POOLED = "one Markov chain, whose transitions are pooled over the survivors at each age"
REDRAWN = "the population or frailty drawn afresh at each step, with its starting shares"
# Where no chain has anyone in a state, their shares decide.
_TRACE = 1e-200


def pooled_chain(problem: Problem, redrawn: bool = False) -> Problem:
    """The problem on that chain. If `redrawn`, the weights are the shares at the start."""
    if not isinstance(problem.model, Mixture):
        return problem
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        if problem.model.time == "continuous":
            return Problem(_of_intensities(problem, redrawn), problem.measures, problem.mix)
        return _of_probabilities(problem, redrawn)


def _of_probabilities(problem: Problem, redrawn: bool) -> Problem:
    mixture, first = problem.model, problem.chains[0].problem.model
    alike = all(each.model.phases == first.phases for _, _, each in problem.chains)
    flows, deaths, lived, starts = [], [], [], []
    for _, share, each in problem.chains:
        model, space = each.model, space_of(each.model)
        P, living = applied(model), len(model.phases)
        alive = each.mix.shares.copy()
        for row in range(1, len(P)):
            alive[row] += alive[row - 1] @ P[row - 1, :, :living]
        if model.last_age == "open":
            alive[-1] = np.linalg.solve(np.eye(living) - P[-1, :, :living].T, alive[-1]).clip(0)
        flow = (alive + _TRACE)[..., None] * P
        if not alike:
            flow = space.sum_by_state(space.sum_by_state(flow).swapaxes(1, 2)).swapaxes(1, 2)
        flows.append(share * (flow / flow.sum(axis=2, keepdims=True) if redrawn else flow))
        deaths.append(flows[-1][..., flow.shape[1] :].sum(axis=(1, 2)) + _TRACE)
        lived.append(deaths[-1] * model.ax)
        starts.append(share * each.mix.shares)
    total = np.sum(flows, axis=0)
    chain = Model(
        total / total.sum(axis=2, keepdims=True), ages=mixture.ages, step=mixture.steps[-1],
        states=mixture.states, absorbing=mixture.absorbing, last_age=mixture.last_age,
        ax=np.sum(lived, axis=0) / np.sum(deaths, axis=0),
        durations=first.durations if alike else None,
    )  # fmt: skip
    if alike:
        return Problem(chain, problem.measures, replace(problem.mix, shares=np.sum(starts, axis=0)))
    shares = problem.mix.shares
    start = {(float(chain.ages[a]), chain.states[i]): shares[a, i] for a, i in np.argwhere(shares)}
    return Problem(chain, problem.measures, start).with_durations()


def _of_intensities(problem: Problem, redrawn: bool) -> ContinuousModel:
    """Constant on the chains' pieces, which makes the expectancies nearly the mixture's."""
    models = [each.model for _, _, each in problem.chains]
    chains = [each for each in models if isinstance(each, ContinuousModel)]
    first, cuts = chains[0], np.unique(np.concatenate([each.pieces.ages for each in chains]))
    cuts = cuts[cuts < first.end]
    widths = np.diff(cuts, append=first.end)
    flows, times = [], []
    for (_, share, each), model in zip(problem.chains, chains, strict=True):
        rates = model.pieces.rates[model.pieces.at(cuts)]
        entering = np.zeros(rates.shape[:2])
        np.add.at(entering, np.abs(cuts[:, None] - model.ages).argmin(axis=0), each.mix.shares)
        time = np.ones_like(entering) if redrawn else _exposure(rates, widths, entering)
        times.append(share * (time + _TRACE)[..., None])
        flows.append(times[-1] * rates)
    pieces = Pieces(cuts, np.sum(flows, axis=0) / np.sum(times, axis=0))
    return first.replace(pieces=pieces, prevalence=None)


def _exposure(rates: Floats, widths: Floats, entering: Floats) -> Floats:
    """The time `[piece, state]` that is lived by those `entering` as each piece begins."""
    from scipy.linalg import expm

    living = rates.shape[1]
    time, alive, block = np.zeros_like(entering), np.zeros(living), np.eye(2 * living, k=living)
    for k, Q in enumerate(generator(rates)[:, :living, :living]):
        alive = alive + entering[k]
        if widths[k] == math.inf:
            time[k] = np.linalg.solve(-Q.T, alive)
        else:
            block[:living, :living] = Q
            alive, time[k] = np.split(alive @ expm(block * widths[k])[:living], 2)
    return time.clip(0)
