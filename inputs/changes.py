"""A study's model changed once it is read: by frailty, or by a scenario."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

from ..model.chain import Model
from ..model.estimate import ChangedEstimate
from ..model.populations.frailty import frailty
from ..model.support.errors import InputError
from .formats.transitions.names import arrow
from .options import Options
from .studies.study import Study

Transitions = tuple[tuple[str, str] | str, ...]


def transitions_of(names: Iterable[str], model: Model) -> Transitions:
    """From "H -> U", from "* -> U" for every origin, or from the name of an absorbing state."""
    found: list[tuple[str, str] | str] = []
    for name in names:
        pair = None if name in model.absorbing else arrow(name)
        if pair is not None and pair[0] == "*":
            found += [(state, pair[1]) for state in model.states if state != pair[1]]
        elif pair is None and name in model.states:
            raise InputError(f'{name!r} is not a transition. Write it as "FROM -> TO".')
        else:
            found.append(pair or name)
    return tuple(found)


def changed(study: Study, change: Callable[[Model], Model]) -> Study:
    """`study` with a change to its model, and to the other estimates of that."""
    model = change(study.model)
    if model is study.model:
        return study
    logits = None if study.logits is None else ChangedEstimate(model, study.logits, change)
    return replace(study, model=model, logits=logits, bootstrap=tuple(map(change, study.bootstrap)))


@dataclass(frozen=True)
class Frailty:
    """The frailty that is asked for, if any is. By default it is on all deaths."""

    variance: float | None = None
    distribution: str = "gamma"
    transitions: tuple[str, ...] = ()
    until: float | None = None

    def under(self, options: Options) -> "Frailty":
        """With what the options give in place of its own."""
        found = Frailty(
            self.variance if options.frailty is None else options.frailty,
            options.frailty_distribution or self.distribution,
            options.frailty_on or self.transitions,
            self.until if options.frailty_until is None else options.frailty_until,
        )
        if found.variance is None and (options.frailty_on or options.frailty_until is not None):
            flag = "--frailty-on" if options.frailty_on else "--frailty-until"
            raise InputError(f"{flag} describes a frailty. Give its variance with --frailty.")
        return found

    def __call__(self, model: Model) -> Model:
        if self.variance is None:
            return model
        chosen = transitions_of(self.transitions or model.absorbing, model)
        distribution: Any = self.distribution
        return frailty(
            model, chosen, variance=self.variance, distribution=distribution, until=self.until
        )
