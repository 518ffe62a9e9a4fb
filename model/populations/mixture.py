"""A population whose people belong, for life, to one of several models."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from ..alike import require_alike, written_alike
from ..chain import Model, lengthened, require_model
from ..probabilities import ROW_TOLERANCE
from ..start import Start, resolve_start
from ..support import checks
from ..support.errors import InputError, quoted, unknown
from ..support.types import Floats, Time
from .scaling import Chosen, Scale


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Mixture(Model):
    """Models with the same states and ages, and the share of the cohort that starts in each.

    It has no transition probabilities of its own. Code that asks for them is refused, so that
    nothing can take it for one Markov chain.
    """

    populations: Mapping[str, Model]
    shares: Mapping[str, float]
    starts: Mapping[str, Start]

    def __init__(
        self,
        populations: Mapping[str, Model],
        shares: Mapping[str, float],
        starts: Mapping[str, Start],
        notes: Iterable[str],
    ) -> None:
        first = next(iter(populations.values()))
        shared = ("ages", "steps", "states", "absorbing", "last_age")
        vars(self).update(
            {name: getattr(first, name) for name in shared},
            populations=dict(populations), shares=dict(shares), starts=dict(starts),
            prevalence=None, durations=(1,) * len(first.states), notes=tuple(notes),
        )  # fmt: skip

    def refuse(self) -> NoReturn:
        """Raise the error for a calculation that takes one chain."""
        raise InputError(
            "This takes one Markov chain, and the people of a mixture follow several. Give it "
            f"each in turn, as in model.populations[{next(iter(self.populations))!r}]."
        )

    @property  # type: ignore[misc]
    def P(self) -> Floats:
        self.refuse()

    @property  # type: ignore[misc]
    def ax(self) -> Floats:
        self.refuse()

    @property
    def rates(self) -> Floats | None:
        return None if self.time == "discrete" else self.refuse()

    @property
    def time(self) -> Time:
        return next(iter(self.populations.values())).time

    def _each(self, change: Callable[[Model], Model]) -> "Mixture":
        """With the same change to every population."""
        changed = {label: change(model) for label, model in self.populations.items()}
        before = labelled_notes({label: model.notes for label, model in self.populations.items()})
        after = labelled_notes({label: model.notes for label, model in changed.items()})
        notes = [note for note in self.notes if note not in before]
        return Mixture(changed, self.shares, self.starts, dict.fromkeys([*after, *notes]))

    def discretize(self, step: float | None = None) -> "Mixture":
        return self._each(lambda model: model.discretize(step))

    def extrapolate(self, to: float = 120) -> "Mixture":
        return self._each(lambda model: model.extrapolate(to))

    def refine(self, step: float = 1) -> "Mixture":
        return self._each(lambda model: model.refine(step))

    def scaled(
        self,
        transitions: Chosen,
        factor: float,
        *,
        ages: checks.Window = None,
        scale: Scale | None = None,
    ) -> "Mixture":
        listed = list(transitions) if isinstance(transitions, Iterator) else transitions
        return self._each(lambda model: model.scaled(listed, factor, ages=ages, scale=scale))

    def _lengthened(self, age: float) -> "Mixture":
        return self._each(lambda model: lengthened(model, age))

    def replace(self, **changes: Any) -> "Mixture":
        if changes.keys() & {"P", "rates", "states", "absorbing", "durations"}:
            self.refuse()
        notes = changes.pop("notes", None)
        changed = self._each(lambda model: model.replace(**changes) if changes else model)
        if notes is not None:
            vars(changed)["notes"] = (notes,) if isinstance(notes, str) else tuple(notes)
        return changed

    @cached_property
    def fingerprint(self) -> str:
        parts = [
            (label, model.fingerprint, self.shares[label], repr(self.starts.get(label)))
            for label, model in self.populations.items()
        ]
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    def __repr__(self) -> str:
        return (
            f"Mixture(populations=[{quoted(self.populations, 6)}], states={list(self.states)}, "
            f"ages {self.ages[0]:g} to {self.ages[-1]:g}, last_age={self.last_age!r})"
        )


def each_model(model: Model, change: Callable[[Model], Model]) -> Model:
    """With `change` made to each model that the user gave: the base of a frailty, for one."""
    if not isinstance(model, Mixture):
        return change(model)
    return model._each(lambda each: each_model(each, change))


def labelled_notes(notes: Mapping[str, Iterable[str]], most: int = 12) -> list[str]:
    """The notes of several populations or scenarios. One that does not hold for all says whose."""
    holders: dict[str, dict[str, None]] = {}
    for label, own in notes.items():
        for note in own:
            holders.setdefault(note, {})[label] = None
    common = [note for note, whose in holders.items() if len(whose) == len(notes)]
    own = [f"For {quoted(holders[n], 4)}: {n}" for n in holders if len(holders[n]) < len(notes)]
    more = [f"{len(own) - most} more notes hold for single populations; see each one's results."]
    return [*common, *own[:most], *more * (len(own) > most)]


def mixture(
    populations: Mapping[str, Model],
    shares: Mapping[str, float],
    *,
    starts: Mapping[str, Start] | None = None,
) -> Model:
    """A population of groups that differ for life, such as by education.

    It serves wherever a model does. `rewards.by_population` gives each group its own values.

    Args:
        populations: A model for each group, by name. All have the same states, ages and rule for
            the last age.
        shares: Each group's share of the cohort at its start, whichever age and state that is.
        starts: The start of any group that has its own, in any form that `start` takes. A `start`
            that is given to a calculation applies to all groups instead.

    Returns:
        A model whose attributes `populations`, `shares` and `starts` hold these arguments. It has
        no `P` of its own.

    Raises:
        InputError: If the shares do not sum to 1 or name other groups, or the models differ in
            their states or ages.

    Examples:
        >>> import mcwr
        >>> low, high = (mcwr.Model([[1 - q, q]], states="alive") for q in (0.1, 0.05))
        >>> both = mcwr.mixture({"low": low, "high": high}, {"low": 0.4, "high": 0.6})
        >>> parts = mcwr.analytic.summary(both).variance_components
        >>> parts.loc["total", ["variance", "between_populations"]].round(1).tolist()
        [288.0, 24.0]
    """
    models = _by_label("populations", populations, "{'low': a, 'high': b}")
    if not models:
        raise InputError("A mixture needs a model for each population, as in {'low': a, ...}.")
    first = next(iter(models))
    models = written_alike({label: require_model(model) for label, model in models.items()})
    for label, model in models.items():
        if type(model) is Mixture:
            raise InputError(
                f"The population {label!r} is itself a mixture. List its populations beside the "
                "others, each with the product of the two shares."
            )
        try:
            require_alike(models[first], model, durations=False)
        except InputError as error:
            raise InputError(f"{first!r} and {label!r} cannot be mixed. {error}") from None
    weights = _by_label("shares", shares, f"{{{first!r}: 0.4, ...}}")
    own = _by_label("starts", starts, f"{{{first!r}: 'stable'}}")
    for label in (*weights, *own):
        if label not in models:
            raise unknown("population", label, models)
    if missing := [label for label in models if label not in weights]:
        raise InputError(f"shares has nothing for {quoted(missing)}. Give each population one.")
    values = np.array([checks.number(f"The share of {k!r}", weights[k], 0) for k in models])
    if abs((total := values.sum()) - 1) > ROW_TOLERANCE:
        raise InputError(
            f"The shares of the populations sum to {total:.6g}. Make them sum to 1: divide counts "
            "or percentages by their total."
        )
    for label, start in own.items():
        if not isinstance(models[label], Mixture):
            try:
                resolve_start(models[label], start, None)
            except InputError as error:
                raise InputError(f"In the start of {label!r}: {error}") from None
    notes = labelled_notes({label: model.notes for label, model in models.items()})
    if abs(total - 1) > 1e-9:
        notes.append(f"The shares of the populations sum to {total:.6g}, and are rescaled.")
    return Mixture(models, dict(zip(models, (values / total).tolist(), strict=True)), own, notes)


def _by_label(name: str, given: object, example: str) -> dict[str, Any]:
    return checks.keyed(
        name, ((str(k), v) for k, v in checks.mapping(name, given, example).items())
    )
