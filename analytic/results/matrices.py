"""The papers' sparse age-by-stage matrices, for checking by hand. The engines do not use them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...model.arrays.durations import with_durations
from ...model.arrays.rows import forgets_start
from ...model.arrays.schedule import Schedule, every_age
from ...model.chain import Model, require_model, require_steps
from ...model.result import END_OF_FOLLOW_UP
from ...model.rewards import kinds as rewards
from ...model.rewards.algebra import Reward, parts_of
from ...model.support import checks
from ...model.support.errors import InputError
from ...model.support.limits import MAX_ORDER
from ...model.support.types import Floats
from ..numerics.backward import convolve, powers
from ..numerics.solution import blank_unknown, step_moments

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True)
class Matrices:
    """Caswell and van Daalen's age-by-stage matrices, from `analytic.matrices`.

    Origins are in columns, stages lie within ages, and absorbing states come last. The survivors of
    a truncated last age go to one more absorbing state, and those of a dropped one go nowhere.

    Attributes:
        U: The probabilities of transitions among living states.
        M: The probabilities of transitions from living to absorbing states.
        P: The whole transition matrix.
        R: `R[k - 1]` holds the kth moment about zero of each transition's reward.
        labels: The names of the rows and columns of `P`.

    Examples:
        >>> import mcwr
        >>> model = mcwr.Model([[0.75, 0.25]], states="alive", last_age="open")
        >>> found = mcwr.analytic.matrices(model)
        >>> found.U.toarray().tolist(), found.M.toarray().tolist()
        ([[0.75]], [[0.25]])
    """

    U: "csr_array"
    M: "csr_array"
    P: "csr_array"
    R: "tuple[csr_array, ...]"
    labels: tuple[str, ...]


def matrices(model: Model, reward: Reward | None = None, *, order: int = 3) -> Matrices:
    """The sparse age-by-stage matrices of a model and a reward, for checking by hand.

    The matrices know no start, so R holds a sum paid then as its fall from each cell to the next.
    That gives every life the same total: for episodes it is a count of exits.

    Args:
        model: The Markov chain, from `mcwr.Model`, a `from_*` function or a reader.
        reward: One reward. By default, time alive.
        order: How many moments of the reward to give.

    Returns:
        `Matrices`, with U, M, P and R as sparse arrays.

    Raises:
        InputError: If an argument is not valid, or if the reward has discounting, a horizon or a
            random initial value.

    Examples:
        >>> import mcwr
        >>> model = mcwr.Model([[0.75, 0.25]], states="alive", last_age="open")
        >>> mcwr.analytic.matrices(model).R[0].toarray().tolist()
        [[1.0, 0.0], [0.5, 0.0]]
    """
    from scipy.sparse import csr_array, diags_array

    named = rewards.resolve_measures(require_model(model), reward or rewards.occupancy())
    require_steps(model, "An age-by-stage matrix")
    order = checks.whole("order", order, 1, MAX_ORDER)
    if any(part.rate or part.horizon < np.inf for r in named.values() for part in parts_of(r)):
        raise InputError("The papers' matrices cannot hold discounting or a horizon. Leave it out.")
    if not all(map(forgets_start, named.values())):
        raise InputError("The papers' matrices cannot hold a random initial value. Leave it out.")
    model = with_durations(model, named.values())
    schedule = every_age(model, named)
    schedule.require_afresh("The papers' matrices")
    mean, noise = step_moments(schedule, max(order, 3))
    raw = powers(mean, max(order, 3))
    raw = blank_unknown(convolve(raw, noise) if noise.size else raw, schedule)

    labels = [f"{phase} at {age:g}" for age in schedule.ages for phase in model.phases]
    living = len(labels)
    labels += [*model.absorbing, *[END_OF_FOLLOW_UP] * (model.last_age == "truncate")]
    stays = diags_array((np.arange(len(labels)) >= living) * 1.0)
    P = csr_array(_square(schedule, schedule.P, len(labels), False) + stays)
    R = tuple(_square(schedule, raw[0, ..., k], len(labels), True) for k in range(1, order + 1))
    return Matrices(P[:living, :living], P[living:, :living], P, R, tuple(labels))


def _square(schedule: Schedule, values: Floats, size: int, average: bool) -> "csr_array":
    """`values[row, from, to]` as one matrix. Where transitions share an entry, sum or average."""
    from scipy.sparse import csr_array

    rows, living, _ = schedule.P.shape
    row, i, j = np.nonzero(schedule.P)
    ended = schedule.final[row] & (j < living)
    to = np.where(j < living, np.minimum(row + 1, rows - 1), rows - 1) * living + j
    to[ended] = size - 1
    data = values[row, i, j]
    if average:
        survival = schedule.P[-1, i[ended], :living].sum(axis=1)
        data[ended] *= schedule.P[-1, i[ended], j[ended]] / survival
    kept = (data != 0) & ~(ended & (schedule.model.last_age == "drop"))
    return csr_array((data[kept], (to[kept], (row * living + i)[kept])), shape=(size, size))
