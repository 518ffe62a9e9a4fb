"""Rewards whose parts are each for one population of a mixture."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

from ..support.errors import InputError, quoted, unknown
from .algebra import Part, Reward, parts_of


def only_for(reward: Reward, label: str) -> Reward:
    """`reward`, earned by one population alone."""
    if any(_labels(reward)):
        raise InputError(
            f"The reward of {label!r} differs by population itself. Give by_population plain ones."
        )
    return Reward(tuple(replace(part, population=label) for part in parts_of(reward)))


def for_population(reward: Reward, label: str) -> Reward:
    """What the people of one population earn."""

    def own(part: Part) -> Part:
        term = part.term
        if (inner := term.inner()) is not None:
            term = replace(term, **{"reward": for_population(inner, label)})
        return replace(part, term=term, population=None)

    if not any(_labels(reward)):
        return reward
    return Reward(tuple(own(p) for p in parts_of(reward) if p.population in (None, label)))


def _labels(reward: Reward) -> Iterator[set[str]]:
    """The populations that a reward's parts name, and then those of each reward inside it."""
    yield {part.population for part in parts_of(reward) if part.population is not None}
    for part in parts_of(reward):
        if (inner := part.term.inner()) is not None:
            yield from _labels(inner)


def require_populations(measures: Mapping[str, Reward], known: Collection[str]) -> None:
    """Refuse rewards by population that do not name just those of the model."""
    for name, reward in measures.items():
        for labels in filter(None, _labels(reward)):
            if not known:
                raise InputError(
                    f"The measure {name!r} differs by population, and the model has none. Make it "
                    "with mcwr.mixture, or give the reward of one population."
                )
            for label in sorted(labels - set(known)):
                raise InputError(f"In the measure {name!r}: {unknown('population', label, known)}")
            if missing := [label for label in known if label not in labels]:
                raise InputError(
                    f"The measure {name!r} has no reward for {quoted(missing)}. Give "
                    "by_population one for each population."
                )
