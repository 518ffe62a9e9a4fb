"""Models from transition intensities."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..ages import AgeValues, Profile, Timeline, changes, profile
from ..arguments import age_steps
from ..chain import Model, last_age_rule
from ..continuous import BEYOND_THE_END, SAME_MOMENT, ContinuousModel, Pieces
from ..probabilities import ROW_TOLERANCE, exponential, generator, living_rows, only_reachable
from ..support import checks, frames, labels
from ..support.errors import InputError, counted, located, warn
from ..support.types import Floats, LastAge, Time
from .blank import blank_model, by_transition, transition_index
from .curves import approximated, evaluated, two_pieces_each, until_all_die, with_jumps

Curve = Callable[[float], ArrayLike]
TIMES: tuple[Time, ...] = get_args(Time)
_ACCURACY = 1e-7
Method = Literal["exponential", "first-order", "linear"]
METHODS: tuple[Method, ...] = get_args(Method)


def from_rates(
    rates: ArrayLike | Curve | Mapping[Any, AgeValues | Curve],
    *,
    ages: Iterable[float] | None = None,
    states: checks.Names,
    absorbing: checks.Names = ("D",),
    last_age: LastAge | None = None,
    step: float | None = None,
    method: Method = "exponential",
    time: Time = "discrete",
    accuracy: float | None = None,
) -> Model:
    """A model from transition intensities per unit of age, in steps or in continuous time.

    Args:
        rates: `Q[age, from, to]`, a single matrix for all ages, or a mapping from transitions
            (from, to) to rates by age. A diagonal holds zeros, or minus the sum of the rest of its
            row. A data frame is arranged by its labels. A rate, or the whole matrix, may also be a
            function of age, such as `mcwr.Gompertz`; a model in steps takes its mean in each step.
        ages: The age at which each step begins. By default they count up from 0.
        states: The names of the living states.
        absorbing: The names of the states that end a life, such as causes of death.
        last_age: What happens at the last age: "close" (all die in the last step), "open" (the last
            step repeats), "truncate" (follow-up ends after the last step) or "drop" (follow-up
            ends, and the survivors of the last step earn nothing in it). The default is "close", or
            "open" for a single age. In continuous time, "close" makes those alive at the end of the
            last interval die then, "open" follows curves until nobody is left, and "drop" has no
            meaning.
        step: The length of the last step. By default that of the one before, or 1.
        method: How rates become probabilities over a step of length t. "exponential" is P =
            expm(Qt); "first-order" is (I - Qt/2)^-1 (I + Qt/2), as in footnote 6 of Caswell and van
            Daalen (2021); "linear" is I + Qt.
        time: Whether people move once a step ("discrete"), or at any moment ("continuous"). In
            continuous time `ages` begin the intervals in which rates are constant, and are the ages
            for which results are given.
        accuracy: For curves in continuous time, the largest error of any expectancy, as a share of
            the life expectancy. By default 1e-7. A note gives the error that was reached.

    Returns:
        The model. In continuous time, its `discretize` gives one in steps.

    Raises:
        InputError: If a rate is negative or missing, the shapes do not fit, an approximate
            method gives a negative probability, or curves cannot be followed to the accuracy.

    Examples:
        >>> import mcwr
        >>> rates = {("H", "U"): 0.05, ("H", "D"): 0.01, ("U", "D"): 0.2}
        >>> mcwr.from_rates(rates, states=["H", "U"]).P[0, 0].round(4).tolist()
        [0.9418, 0.0439, 0.0143]
        >>> model = mcwr.from_rates(rates, states=["H", "U"], time="continuous")
        >>> mcwr.analytic.summary(model).mean.round(3).to_dict()
        {'H': 16.667, 'U': 4.167, 'total': 20.833}
    """
    checks.choice("method", method, METHODS)
    given = _Given.of(rates, ages, step, states, absorbing)
    is_continuous = checks.choice("time", time, TIMES) == "continuous"
    if accuracy is not None and not (is_continuous and given.curves):
        warn("accuracy is not used: it applies only to curves of age in continuous time.")
    if not is_continuous:
        return _in_steps(given, method, last_age)
    if method != "exponential":
        raise InputError(
            f"method={method!r} turns rates into the probabilities of a step, and continuous time "
            "has no steps. Leave method out."
        )
    accuracy = _ACCURACY if accuracy is None else checks.proportion("accuracy", accuracy)
    return _in_continuous_time(given, last_age_rule(last_age), accuracy)


# A transition's row and column, or None for the whole matrix; and what messages call its rates.
_Place = tuple[tuple[int, int] | None, str]


@dataclass(frozen=True)
class _Given:
    """A user's rates, as values by age and as curves, with the checked ages and states."""

    blank: Model
    values: Mapping[_Place, Profile]
    curves: Mapping[_Place, Curve]

    @classmethod
    def of(
        cls, rates: Any, ages: Iterable[float] | None, step: float | None, states: checks.Names,
        absorbing: checks.Names,
    ) -> "_Given":  # fmt: skip
        keyed = frames.as_series(rates)
        if isinstance(keyed, Mapping) or (
            isinstance(keyed, pd.Series) and keyed.index.nlevels == 2
        ):
            blank = blank_model(ages, step, states, checks.names("absorbing", absorbing))
            listed: dict[_Place, Any] = {
                (transition_index(blank, (a, b), "rates"), f"The rate from {a} to {b}"): rate
                for (a, b), rate in by_transition(
                    blank, "rates", keyed, "{('H', 'U'): 0.05}"
                ).items()
            }
            values = {at: profile(at[1], rate) for at, rate in listed.items() if not callable(rate)}
            return cls(blank, values, {at: rate for at, rate in listed.items() if callable(rate)})
        if callable(rates):
            return cls(blank_model(ages, step, states, absorbing), {}, {(None, "rates"): rates})
        named = blank_model(None, None, states, absorbing)
        given = labels.matrices("rates", rates, named.states, named.absorbing)
        count = len(given) if given.ndim == 3 else 1
        blank = blank_model(age_steps(ages, step, count)[0], step, named.states, named.absorbing)
        if given.ndim not in (2, 3) or (given.ndim == 3 and count != len(blank.ages)):
            raise InputError(
                f"rates has shape {given.shape}, and there are {len(blank.ages)} ages. "
                "Arrange it as rates[age, from, to], with a matrix for each age."
            )
        rows = living_rows(given, blank.P.shape[1], blank.P.shape[2], "rates")
        Q = np.broadcast_to(rows, blank.P.shape)  # A single matrix serves all ages.
        return cls(blank, {(None, "rates"): _off_diagonal(Q, blank.ages, blank)}, {})

    def laid(self, timeline: Timeline) -> Floats:
        """The rates `[step, from, to]` that are no curves."""
        Q = np.zeros((len(timeline.ages), *self.blank.P.shape[1:]))
        for (cell, name), values in self.values.items():
            Q[:, *(cell or ())] = timeline.lay(name, values, 0, ndim=0 if cell else 2)
        return Q

    def curved(self, ages: Floats) -> Floats:
        """The rates `[age, from, to]` of the curves, at exact ages."""
        Q = np.zeros((len(ages), *self.blank.P.shape[1:]))
        for (cell, name), curve in self.curves.items():
            found = evaluated(name, curve, ages)
            if found.ndim != (1 if cell else 3):
                wanted = "one number" if cell else "a matrix [from, to]"
                raise InputError(f"{name} is a function, and must give {wanted} for an age.")
            Q[:, *(cell or ())] = (
                found if cell else living_rows(found, Q.shape[1], Q.shape[2], name)
            )
        return _off_diagonal(Q, ages, self.blank)


def _in_steps(given: _Given, method: str, last_age: LastAge | None) -> Model:
    blank, timeline = given.blank, Timeline.of(given.blank)
    rates = given.laid(timeline)
    if given.curves:
        edges = np.append(blank.ages, blank.ages[-1] + blank.steps[-1])
        rates += two_pieces_each(given.curved, with_jumps(given.curved, edges)).means(edges)
    P = _step_probabilities(generator(rates) * blank.steps[:, None, None], method)
    timeline.require(
        (P > -1e-12).all(axis=(1, 2)),
        f"The rates are too high for method={method!r}: a probability comes out negative.",
        "Use method='exponential', or shorter steps.",
    )
    return blank.replace(P=P[:, : rates.shape[1]].clip(0), last_age=last_age)


def _in_continuous_time(given: _Given, last_age: LastAge | None, accuracy: float) -> Model:
    blank = given.blank
    is_open = last_age == "open" or (last_age is None and len(blank.ages) == 1)
    end = math.inf if is_open else blank.ages[-1] + blank.steps[-1]
    groups = changes(given.values.values())
    timeline = Timeline.cut_at(blank, groups, end)
    pieces, notes = Pieces(timeline.ages, given.laid(timeline)), []
    if later := [age for age in groups if age > end - SAME_MOMENT]:
        notes.append(f"The rates from age {min(later):g} on {BEYOND_THE_END}")
    if given.curves:

        def curves(ages: Floats, constant: Pieces = pieces) -> Floats:
            return constant.rates[constant.at(ages)] + given.curved(ages)

        edges = np.append(timeline.ages, timeline.ages[-1] + timeline.steps[-1])
        edges = until_all_die(curves, edges, blank.ages[-1]) if is_open else edges
        pieces, note = approximated(curves, edges, blank.ages, accuracy)
        notes.append(note)
    return ContinuousModel(
        pieces, ages=blank.ages, step=blank.steps[-1], states=blank.states,
        absorbing=blank.absorbing, last_age=last_age, notes=notes,
    )  # fmt: skip


def _off_diagonal(Q: Floats, ages: Floats, blank: Model) -> Floats:
    """The checked intensities `[age, from, to]`, with zeros on the diagonal."""
    targets = blank.states + blank.absorbing
    diagonal = np.eye(*Q.shape[1:], dtype=np.bool_)
    off_diagonal = np.where(diagonal, 0, Q)
    with np.errstate(invalid="ignore"):
        balanced = np.abs(Q.sum(axis=2)) <= ROW_TOLERANCE * np.maximum(off_diagonal.sum(axis=2), 1)
    fine = np.where(diagonal, (Q == 0) | balanced[:, :, None], np.isfinite(Q) & (Q >= 0))
    bad = np.argwhere(~fine & ~diagonal)
    bad = bad if len(bad) else np.argwhere(~fine)
    if len(bad):
        raise located(
            f"{counted(len(bad), 'intensity is', 'intensities are')} impossible.",
            [
                f"age {ages[a]:g}, from {targets[i]} to {targets[j]}: {Q[a, i, j]:g}"
                for a, i, j in bad[:5]
            ],
            "A transition's rate cannot be negative or missing, and a diagonal holds 0 or minus "
            "the sum of the rest of its row.",
            len(bad),
        )
    return off_diagonal


def _step_probabilities(Q: Floats, method: str) -> Floats:
    identity = np.eye(Q.shape[1])
    if method == "linear":
        return identity + Q
    if method == "first-order":
        P = np.linalg.solve(identity - Q / 2, identity + Q / 2)
        return only_reachable(np.asarray(P, dtype=np.float64), Q)
    return exponential(Q)
