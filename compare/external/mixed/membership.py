"""A chain for each history in continuous time, drawn from its posterior distribution.

If the lives are the mixture's, each history and its drawn chain have just the joint distribution
of a history and its true chain. Every test that would be valid with the true ones therefore is.
"""

import numpy as np

from ....model.arrays.problem import Problem
from ....model.continuous import ContinuousModel
from ..timed.counts import Followers, log_likelihoods
from ..timed.records import Records

# Fixed, so that an audit is repeatable; and odd, so that no simulator has used the same numbers.
_SEED = 0x9E3779B97F4A7C15F39CC0605CEDC834


def drawn_members(problem: Problem, records: Records) -> list[Followers]:
    """The chains that get any people, each with their records."""
    models = [each.problem.model for each in problem.chains]
    chains = [model for model in models if isinstance(model, ContinuousModel)]
    if len(chains) == 1:
        return [Followers(chains[0], records)]
    people, generator = len(records.first), np.random.default_rng(_SEED)
    row, state = records.start_rows(problem.model), records.state[records.first]
    best, chosen = np.full(people, -np.inf), np.zeros(people, np.int64)
    for k, ((_, share, each), model) in enumerate(zip(problem.chains, chains, strict=True)):
        start = np.log((share * each.mix.shares[row, state]).clip(1e-300))
        # The largest of these falls on each chain with its posterior probability.
        score = start + log_likelihoods(model, records) + generator.gumbel(size=people)
        chosen[score > best], best = k, np.maximum(best, score)
    shares = np.array([each.share for each in problem.chains])
    order = np.argsort([model.rates.sum() for model in chains], kind="stable")
    higher = np.empty(len(chains), np.bool_)
    higher[order] = shares[order].cumsum() - shares[order] / 2 > 0.5
    return [
        Followers(chains[k], records.take(np.flatnonzero(chosen == k)), bool(higher[k]))
        for k in np.unique(chosen)
    ]
