"""A multiplier of some hazards that each person keeps for life (Vaupel and others 1979)."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn, get_args

import numpy as np

from ..chain import OF_PREVALENCE, Model, lengthened, require_model, space_of
from ..continuous import ContinuousModel, Pieces
from ..probabilities import require_mortal
from ..reshaping.rows import REFINE_ADVICE
from ..rewards.algebra import Reward, Term, map_terms, terms_of
from ..rewards.loss_terms import Loss
from ..support import checks
from ..support.errors import InputError, warn
from ..support.types import Bools, frozen
from .mixture import Mixture, each_model
from .quadrature import COUNTS, TOLERANCE, Law, rule_for
from .scaling import Chosen, by_phase, chosen_transitions, described, times_hazard

_VARIANCES = 1e-12, 10.0
_OF_FRAILTY = "Each person has a frailty"
_OF_RESHAPING = "Frailty multiplies the hazards of the new steps"
OF_LOSSES = (
    "What a death takes away is lived with a frailty of 1, as with standard=model.base, and not "
    "with the person's own."
)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Frail(Mixture):
    """The model `base`, with its `chosen[from, to]` hazards multiplied by each person's frailty.

    Its populations are the nodes of a quadrature rule, for the exact engine alone.
    """

    base: Model
    chosen: Bools
    variance: float
    distribution: Law
    multipliers: dict[str, float]  # The frailty of each population.
    _count: int | None  # The number of nodes, if the user chose it.

    def __init__(
        self, base: Model, chosen: Bools, variance: float, distribution: Law, count: int | None
    ) -> None:
        _require_frailty(base, chosen)
        rule, error = rule_for(base, chosen, distribution, variance, count)
        labels = next(
            found
            for digits in range(4, 18)
            if len(found := dict.fromkeys(f"frailty {z:.{digits}g}" for z in rule.values))
            == len(rule.values)
        )
        vars(self).update(
            base=base, chosen=frozen(chosen), variance=variance, distribution=distribution,
            multipliers=dict(zip(labels, rule.values.tolist(), strict=True)), _count=count,
        )  # fmt: skip
        accuracy = (
            f"Exact results average over {len(labels)} values of frailty. Against a finer rule, "
            f"that errs by about {max(error, 1e-14):.0e} at most: in the share in any state at any "
            "age, and as a fraction of the mean and mean square of the length of life."
        )
        if error > 10 * TOLERANCE and count is None:
            warn(f"{accuracy} For a smaller error, lower the variance or end the model earlier.")
        note = (
            f"{_OF_FRAILTY} for life, which multiplies the hazard of going from "
            f"{described(space_of(base), chosen)}. At the cohort's start it is {distribution} "
            f"with mean 1 and variance {variance:g}. {accuracy}"
        )
        if base.time == "discrete" and base.steps.max() > 1:
            note += (
                " Whatever their frailty, those who die in a step live as long in it (ax), which "
                f"matters in steps of up to {base.steps.max():g}. {REFINE_ADVICE}"
            )
        super().__init__(
            {label: self._with(base, label) for label in labels},
            dict(zip(labels, rule.weights.tolist(), strict=True)),
            {},
            (*base.notes, note),
        )

    def _with(self, model: Model, label: str) -> Model:
        cells, stays = by_phase(space_of(model), self.chosen)
        factors = np.where(cells, self.multipliers[label], 1.0)
        if isinstance(model, ContinuousModel):
            pieces = Pieces(model.pieces.ages, model.pieces.rates * factors)
            return model.replace(pieces=pieces, notes=model.notes)
        return model.replace(P=times_hazard(model.P, factors, stays), notes=model.notes)

    def node(self, label: str, base: Model) -> Model:
        """One population, on a `base` that may have gained durations or lost its first ages."""
        return self.populations[label] if base is self.base else self._with(base, label)

    def refuse(self) -> NoReturn:
        raise InputError(
            "This takes one Markov chain, and with frailty each person follows their own. "
            "model.base is the chain of those whose frailty is 1."
        )

    def _each(self, change: Callable[[Model], Model]) -> "Frail":
        """With the same frailty on a changed base."""
        base = change(self.base)
        if (len(base.states), len(base.states + base.absorbing)) != self.chosen.shape:
            raise InputError("Change the states of model.base, and then add the frailty again.")
        if len(base.states) > 1 and (base.time != self.time or base.steps.max() < self.steps.max()):
            said = f"{_OF_RESHAPING}, so results can differ from those of the model as it was."
            base = base.replace(notes=dict.fromkeys([*base.notes, said]))
        return Frail(base, self.chosen, self.variance, self.distribution, self._count)

    def replace(self, **changes: Any) -> "Frail":
        if not isinstance(notes := changes.get("notes", ""), str):
            changes["notes"] = [note for note in notes if not note.startswith(_OF_FRAILTY)]
        return self._each(lambda base: base.replace(**changes))

    @cached_property
    def fingerprint(self) -> str:
        parts = self.base.fingerprint, self.chosen.tolist(), self.variance, self.distribution
        return hashlib.sha256(repr((*parts, len(self.populations))).encode()).hexdigest()

    def __repr__(self) -> str:
        return (
            f"Frail({self.base!r}, {described(space_of(self.base), self.chosen)!r}, "
            f"variance={self.variance:g}, distribution={self.distribution!r})"
        )


def _require_frailty(model: Model, chosen: Bools) -> None:
    """Refuse a frailty that does nothing, or under which lives have no bound."""
    if isinstance(model, Frail):
        raise InputError(
            "This model has a frailty already, and a person can have only one. Give model.base "
            "all the transitions at once."
        )
    if any(note.startswith(OF_PREVALENCE) for note in model.notes):
        raise InputError(
            f"{OF_PREVALENCE}, so its transitions are not those of people. Add "
            "the frailty to its life table, and count health with rewards.prevalence."
        )
    cells, stays = by_phase(space_of(model), chosen)
    exits = model.pieces.rates if isinstance(model, ContinuousModel) else model.P * ~stays
    if not (exits * cells).any():
        raise InputError(
            f"The model has no transition from {described(space_of(model), chosen)}, so frailty "
            "would change nothing. Name transitions that happen."
        )
    if model.last_age != "open":
        return
    # What is left as frailty tends to 0. Where nobody stays, the hazard is infinite even then.
    left = exits[-1] * ~cells
    if model.time == "discrete":
        stay = model.P[-1] * stays
        left = np.where((left + stay).any(axis=1, keepdims=True), left + stay, exits[-1])
    try:
        require_mortal((left > 0).astype(float), model.phases, "")
    except InputError:
        raise InputError(
            "In the open last age, those whose frailty is near 0 would live almost for ever, so "
            "the moments of a life are infinite or rest on impossible ages. Give the model an "
            "end with the frailty's until=120 (--frailty-until 120), which repeats the open age up "
            "to 120 and closes it there."
        ) from None


def _closed_at(model: Model, age: float) -> Model:
    """With its open last age written out up to `age`, which is then its last."""
    if model.last_age != "open":
        warn(f"The frailty's until={age:g} is not used, because the model's last age is not open.")
        return model
    if age <= model.ages[-1]:
        raise InputError(
            f"The frailty's until (--frailty-until) is {age:g}, and the open last age begins at "
            f"{model.ages[-1]:g}. Give an older age."
        )
    longer = lengthened(model, age).replace(last_age="close")
    note = (
        f"The open last age, {model.ages[-1]:g}+, is written out up to age {longer.ages[-1]:g}, "
        "where the model is closed."
    )
    return longer.replace(notes=(*longer.notes, note))


def _is_own_loss(term: Term) -> bool:
    return isinstance(term, Loss) and term.standard is None


def has_own_loss(reward: Reward) -> bool:
    """Whether `reward` counts a life that is lost under the model being studied."""
    return any(map(_is_own_loss, terms_of(reward)))


def lost_under(reward: Reward, base: Model) -> Reward:
    """`reward`, with such lives lived under `base`."""
    if not has_own_loss(reward):
        return reward
    changes: dict[str, Any] = {"standard": base}
    return map_terms(reward, lambda term: replace(term, **changes) if _is_own_loss(term) else term)


def frailty(
    model: Model,
    transitions: Chosen,
    *,
    variance: float,
    distribution: Law = "gamma",
    nodes: int | None = None,
    until: float | None = None,
) -> Model:
    """A population in which each person has a lasting multiplier on some hazards.

    The multiplier has mean 1 at the cohort's start, whichever age that is. It acts as the factor of
    `Model.scaled` does with `scale="hazard"`. Exact results average over a few values of it, with
    an error that a note states, and the simulator draws it for each person. A stable start and the
    life lost at a death are those of `model`, in which frailty is 1.

    Args:
        model: The model of those whose frailty is 1. In a mixture, each population gets it.
        transitions: A list of transitions, each as (from, to). The name of an absorbing state
            stands for all transitions into it. All share a person's one multiplier.
        variance: The variance of the multiplier, up to 10. With 0, `model` is returned.
        distribution: "gamma" or "lognormal".
        nodes: How many values exact results average over, from 2 to 48. By default as many as
            bring the error below 1e-6.
        until: An age up to which an open last age is repeated, and at which the model is then
            closed. Without it, frailty on all deaths needs a model that ends.

    Returns:
        A mixture whose `populations` are those values, which `multipliers` lists, and whose `base`
        is `model`. Its methods, such as `scaled` and `replace`, change the base.

    Raises:
        InputError: If a state is unknown, the model already has a frailty, or its last age is open
            and some would never die there without the chosen transitions.

    Examples:
        >>> import mcwr
        >>> model = mcwr.Model([[0.5, 0.5]], ages=[0, 1, 2], states="alive", last_age="truncate")
        >>> frail = mcwr.frailty(model, "D", variance=1)
        >>> mix = mcwr.analytic.summary(frail).composition
        >>> mix.groupby("age").survivors.sum().round(3).tolist()[:3]
        [1.0, 0.591, 0.419]
    """
    law = checks.choice("distribution", distribution, get_args(Law))
    variance = checks.number("variance", variance, 0, _VARIANCES[1])
    count = None if nodes is None else checks.whole("nodes", nodes, 2, COUNTS[-1])
    chosen = chosen_transitions(space_of(require_model(model)), transitions)
    if until is not None:
        age = checks.number("until", until)
        model = each_model(model, lambda each: _closed_at(each, age))
    if variance < _VARIANCES[0]:
        return model

    def frail(base: Model) -> Frail:
        return Frail(base, chosen, variance, law, count)

    return model._each(frail) if type(model) is Mixture else frail(model)
