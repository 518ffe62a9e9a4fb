"""The probabilities that people face at each step, when their population is not known.

Each person has a distribution over the chains and their phases, which Bayes' rule updates with each
state that is seen. Given all histories so far, the next steps are independent, with these
predictive probabilities. A count of them is no more spread than a binomial one with their mean
(Hoeffding 1956), so the tests of one chain stay valid.
"""

from dataclasses import dataclass

import numpy as np

from ....model.arrays.problem import Problem
from ....model.chain import applied, space_of
from ....model.support.types import Floats, Ints
from ..risk_sets import RiskSets

_LEVELS = ("lower predicted risk", "higher predicted risk")


@dataclass(frozen=True)
class Predictions:
    """For each observed step, the probabilities of its outcomes given the history before it."""

    states: tuple[str, ...]
    cell: Ints  # The model's row times its number of states, plus the state.
    probability: Floats  # [observed step, living or absorbing state]
    target: Ints

    @classmethod
    def of(
        cls, problem: Problem, person: Ints, step: Ints, origin: Ints, target: Ints
    ) -> "Predictions":
        """From the observed steps, which are in order of person and then of age."""
        model = problem.model
        living, row = len(model.states), np.minimum(step, len(model.ages) - 1)
        total = np.zeros((len(step), living + len(model.absorbing)))
        order, opening = np.argsort(step, kind="stable"), np.diff(person, prepend=-1) != 0
        by_step = np.split(order, np.flatnonzero(np.diff(step[order])) + 1) if len(order) else []
        # The chains are added up one at a time, each relative to the likeliest so far.
        best = np.full(len(step), -np.inf)
        for _, share, chain in problem.chains:
            space, P = space_of(chain.model), applied(chain.model)
            inside = np.arange(total.shape[1])[:, None] == space.living_state_of
            phases = np.zeros((person.max(initial=0) + 1, len(space.phases)))
            weight = np.zeros(len(phases))  # The logarithm of share times likelihood.
            for now in by_step:
                who, new = person[now], person[now[opening[now]]]
                phases[new] = share * chain.mix.shares[row[now[0]]]
                seen = phases[who] * inside[origin[now]]
                # After what this chain rules out, it counts only if all others rule that out too.
                lost = ~seen.any(axis=1)
                seen[lost, space.entry[origin[now[lost]]]] = share * 1e-100
                mass = seen.sum(axis=1)
                weight[who] += np.log(mass)
                after = (seen / mass[:, None]) @ P[row[now[0]]]
                phases[who] = after[:, : len(space.phases)]
                top = np.maximum(best[now], weight[who])
                old, own = (_relative(each - top) for each in (best[now], weight[who]))
                total[now], best[now] = old * total[now] + own * space.sum_by_state(after), top
        probability = total / total.sum(axis=1, keepdims=True)
        return cls(model.states, row * living + origin, probability, target)

    def by_state(self) -> RiskSets:
        """A set for each age and state."""
        return self._sets(np.zeros_like(self.cell), self.states)

    def by_risk(self) -> RiskSets:
        """Each of those split by the predicted probability of leaving, which a history raises.

        One Markov chain can match every count by age and state, but treats these halves alike.
        """
        at = np.arange(len(self.cell)), self.cell % len(self.states)
        mean = self.by_state().probability[np.unique(self.cell, return_inverse=True)[1], at[1]]
        names = tuple(f"{state} ({level})" for level in _LEVELS for state in self.states)
        return self._sets((self.probability[at] < mean - 1e-9).astype(np.int64), names)

    def _sets(self, level: Ints, names: tuple[str, ...]) -> RiskSets:
        keys, member = np.unique(2 * self.cell + level, return_inverse=True)
        sums = [np.bincount(member, column, len(keys)) for column in self.probability.T]
        mean = np.transpose(sums) / np.bincount(member, minlength=len(keys))[:, None]
        # A step that the person's own history rules out is impossible, whatever others can do.
        never = self.probability[np.arange(len(member)), self.target] == 0
        mean[member[never], self.target[never]] = 0
        row, state = np.divmod(keys // 2, len(self.states))
        origin = state + len(self.states) * (keys % 2)
        return RiskSets(member, np.full(len(member), -1), row, origin, mean.clip(0, 1), names)


def _relative(logarithm: Floats) -> Floats:
    """A weight beside the largest, as a column. It is 0 for a chain that has been ruled out."""
    return np.where(logarithm < -150, 0, np.exp(logarithm))[:, None]
