"""Names of transitions, such as HU, m12, p1-2 and H->U."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

from ....model.support.errors import InputError, quoted
from ...options import option
from ...tables.cells import fold

Transition = tuple[str, str]

_PREFIX = r"(prob|rate|tr|tp|pr|mu|[pmqr])"
# In order of how sure each is to be a transition and not a name such as "id" or "CI_low".
_PATTERNS = (
    re.compile(rf"(?:{_PREFIX}[(\[])?(.+?) ?(?:-+>|→|=>) ?(.+?)(?(1)[)\]])", re.I),
    re.compile(rf"(?:{_PREFIX}|x)[_. (\[]?(\d+)[-_.,–] ?(\d+)[)\]]?", re.I),
    re.compile(rf"{_PREFIX}[_. (\[]?(\d)(\d)[)\]]?", re.I),
    re.compile(r"()(\d+)[-_–](\d+)"),
    re.compile(r"()x?(\d)(\d)", re.I),
    re.compile(rf"(?:{_PREFIX}[_. (]?)?([^\W\d_])([^\W\d_])\)?", re.I),
    re.compile(r"()(.+?)(?:[ _.]to[ _.]| ?> ?)(.+)", re.I),
    re.compile(rf"(?:{_PREFIX}[_. ])?([^\W_]+)(?:\.\.|[-_.–]| - )([^\W_]+)", re.I),
    re.compile(r"()((?:(?! [-–] ).)+) [-–] ((?:(?! [-–] ).)+)"),  # As msm's State 1 - State 2.
)
_SURE, _LETTERS = 3, 5
_DEATH = re.compile(r"d|.*(dead|death|died|dies|dying|deceased|decede|deces|mort[eo]?$|muert).*")


def is_death(state: str) -> bool:
    """Whether a state's name says that it is death."""
    return bool(_DEATH.fullmatch(fold(state)))


def arrow(name: str) -> Transition | None:
    """The transition in a name of the form "H->U"."""
    match = re.fullmatch(r"(.+?)\s*(?:->|→)\s*(.+)", name.strip())
    return (match[1], match[2]) if match else None


def find_transitions(names: Sequence[str], source: str) -> tuple[dict[int, Transition], str]:
    """The names that are transitions, by their place in `names`, and the prefix that they share."""
    families: dict[tuple[int, str], dict[int, Transition]] = {}
    for at, name in enumerate(names):
        name = re.sub(r" ?(%|[(\[](%|‰|per [^)\]]*)[)\]])$", "", name)
        for kind, pattern in enumerate(_PATTERNS):
            if match := pattern.fullmatch(name):
                transition = (match[2], match[3])
                if kind == _LETTERS or len(transition[0]) == len(transition[1]) == 1:
                    transition = (transition[0].upper(), transition[1].upper())
                families.setdefault((kind, (match[1] or "").lower()), {})[at] = transition
                break
    spelling: dict[str, str] = {}
    for family in families.values():
        for at, (origin, target) in family.items():
            family[at] = (
                spelling.setdefault(origin.casefold(), origin),
                spelling.setdefault(target.casefold(), target),
            )
    kept = {key: f if key[0] < _SURE else _connected(f) for key, f in families.items()}
    if not any(kept.values()):
        return {}, ""
    best = max(kept, key=lambda key: len(kept[key]))
    transitions = dict(kept[best])
    states = {state for transition in transitions.values() for state in transition}
    for key, family in families.items():
        if key != best and set(kept[key].values()) == set(kept[best].values()):
            first = ",".join(f"{'->'.join(ends)}={names[at]}" for at, ends in transitions.items())
            raise InputError(
                f"{source} has two sets of transitions: "
                f"{quoted(names[at] for at in transitions)} and "
                f"{quoted(names[at] for at in kept[key])}. Name all of those to use, as in "
                f"{option('columns', first)}."
            )
        for at, transition in family.items():
            fits = set(transition) <= states or (key[0] < _SURE and transition[0] in states)
            if key != best and fits and transition not in transitions.values():
                transitions[at] = transition
    return dict(sorted(transitions.items())), best[1]


def _connected(family: Mapping[int, Transition]) -> dict[int, Transition]:
    """The transitions that hang together as a chain."""
    count = Counter(origin for origin, _ in family.values())
    listed = set(family.values())
    living = {
        origin
        for origin, target in family.values()
        if (count[origin] > 1 and (target in count or is_death(target)))
        or (origin != target and (target, origin) in listed)
    }
    while True:
        reached = {t for o, t in family.values() if o in living and t in count}
        leading = {o for o, t in family.values() if t in living}
        if reached | leading <= living:
            return {at: transition for at, transition in family.items() if transition[0] in living}
        living |= reached | leading
