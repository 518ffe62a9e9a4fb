"""Names of moves, such as HU, m12, p1-2 and H->U."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

from ....model.support.errors import InputError, quoted
from ...options import option
from ...tables.cells import fold

Move = tuple[str, str]

_PREFIX = r"(prob|rate|tr|tp|pr|mu|[pmqr])"
# In order of how sure each is to be a move and not a name such as "id" or "CI_low".
_PATTERNS = (
    re.compile(rf"(?:{_PREFIX}[(\[])?(.+?) ?(?:-+>|→|=>) ?(.+?)(?(1)[)\]])", re.I),
    re.compile(rf"(?:{_PREFIX}|x)[_. (\[]?(\d+)[-_.,–] ?(\d+)[)\]]?", re.I),
    re.compile(rf"{_PREFIX}[_. (\[]?(\d)(\d)[)\]]?", re.I),
    re.compile(r"()(\d+)[-_–](\d+)"),
    re.compile(r"()x?(\d)(\d)", re.I),
    re.compile(rf"(?:{_PREFIX}[_. (]?)?([^\W\d_])([^\W\d_])\)?", re.I),
    re.compile(r"()(.+?)(?:[ _.]to[ _.]| ?> ?)(.+)", re.I),
    re.compile(rf"(?:{_PREFIX}[_. ])?([^\W_]+)(?:\.\.|[-_.–]| - )([^\W_]+)", re.I),
)
_SURE, _LETTERS = 3, 5
_DEATH = re.compile(r"d|.*(dead|death|died|dies|dying|deceased|decede|deces|mort[eo]?$|muert).*")


def is_death(state: str) -> bool:
    """Whether a state's name says that it is death."""
    return bool(_DEATH.fullmatch(fold(state)))


def arrow(name: str) -> Move | None:
    """The move in a name of the form "H->U"."""
    match = re.fullmatch(r"(.+?)\s*(?:->|→)\s*(.+)", name.strip())
    return (match[1], match[2]) if match else None


def find_moves(names: Sequence[str], source: str) -> tuple[dict[int, Move], str]:
    """The names that are moves, by their place in `names`, and the prefix that they share."""
    families: dict[tuple[int, str], dict[int, Move]] = {}
    for at, name in enumerate(names):
        name = re.sub(r" ?(%|[(\[](%|‰|per [^)\]]*)[)\]])$", "", name)
        for kind, pattern in enumerate(_PATTERNS):
            if match := pattern.fullmatch(name):
                move = (match[2], match[3])
                if kind == _LETTERS or len(move[0]) == len(move[1]) == 1:
                    move = (move[0].upper(), move[1].upper())
                families.setdefault((kind, (match[1] or "").lower()), {})[at] = move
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
    moves = dict(kept[best])
    states = {state for move in moves.values() for state in move}
    for key, family in families.items():
        if key != best and set(kept[key].values()) == set(kept[best].values()):
            raise InputError(
                f"{source} has two sets of transitions: {quoted(names[at] for at in moves)} and "
                f"{quoted(names[at] for at in kept[key])}. Name those to use with "
                f"{option('columns')}, as in {'->'.join(next(iter(moves.values())))}=COLUMN."
            )
        for at, move in family.items():
            fits = set(move) <= states or (key[0] < _SURE and move[0] in states)
            if key != best and fits and move not in moves.values():
                moves[at] = move
    return dict(sorted(moves.items())), best[1]


def _connected(family: Mapping[int, Move]) -> dict[int, Move]:
    """The moves that hang together as a chain."""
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
            return {at: move for at, move in family.items() if move[0] in living}
        living |= reached | leading
