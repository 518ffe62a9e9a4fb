"""From the codes in a panel's column of states to living and absorbing states."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from ....model.panel import ALIVE, ALIVE_NAME, Panel
from ....model.support import checks
from ....model.support.errors import InputError, quoted
from ....model.support.types import Ints
from ...options import option
from ...tables.cells import is_missing, number, tidy, written
from ...tables.stored.labels import as_named
from ...tables.table import label_key
from ..transitions.names import is_death
from .dates import MID
from .records import Records
from .times import Times

# States by name, or for each state the codes that stand for it.
Codes = checks.Names | Mapping[str, checks.Names]
# The state of a row that tells nothing, not even that the person was alive.
MISSING = -2
_MOST = 100
_PLAINLY_DEAD = ("dead", "death", "died", "deceased")
_NO_ANSWER = re.compile(
    r"-\d+|\d+-|\(\d+\)|(77|88|9[789])\d*|\?"
    r"|.*(unknown|missing|refus|don.?t know|censor|lost|drop.?out).*",
    re.I,
)


@dataclass(frozen=True)
class States:
    """The states of a panel, and each row's place among them, or ALIVE or MISSING."""

    living: tuple[str, ...]
    absorbing: tuple[str, ...]
    of_rows: Ints
    listed: bool  # Whether the user said which states are living.


def code_key(code: object) -> str:
    """What the spellings of one code share. All marks for a missing value are ""."""
    text = tidy(written(code))
    if (value := number(text, ".")) is not None and value < 0:
        return f"{value:.15g}"  # Spreadsheets write a minus in several ways.
    return "" if is_missing(text) else label_key(text)


def named_codes(name: str, given: Codes | None) -> dict[str, tuple[str, ...]]:
    """Each state of an option with its codes."""
    if isinstance(given, Mapping):
        states = checks.names(name, list(given))
        return {s: checks.names(name, c) for s, c in zip(states, given.values(), strict=True)}
    return {state: (state,) for state in checks.names(name, () if given is None else given)}


def _natural(labels: Iterable[str]) -> list[str]:
    def key(label: str) -> str:
        return re.sub(r"\d+", lambda digits: digits[0].zfill(20), label.casefold())

    return sorted(labels, key=key)


def read_states(
    records: Records,
    states: Codes | None,
    absorbing: Codes,
    unknown: checks.Names | None,
    missing: checks.Names | None,
    implied: Mapping[str, int],
) -> States:
    """The state of each row. `implied` has the codes that the layout takes as ALIVE or MISSING."""
    living, dead = named_codes("states", states), named_codes("absorbing", absorbing)
    for name in living.keys() & dead.keys():
        if living.pop(name) != (name,):
            raise InputError(
                f"{name!r} is in both {option('states')} and {option('absorbing')}. Give it in "
                "only one."
            )
    if not dead and (found := [name for name in living if name.casefold() in _PLAINLY_DEAD]):
        records.notes.append(f"Taken for death, by the name: {quoted(found)}.")
        dead = {name: living.pop(name) for name in found}
    others = {
        ALIVE: checks.names("unknown", () if unknown is None else unknown),
        MISSING: checks.names("missing", () if missing is None else missing),
    }
    listed = _listed([*living.values(), *dead.values(), *others.values()])
    codes, labels = as_named(records.table, records.at["state"], listed).groups(records.at["state"])
    implied = {"": MISSING, code_key(ALIVE_NAME): ALIVE, **implied}
    implied |= {code_key(label): MISSING for label in labels if re.fullmatch(r"\.[a-z]", label)}
    free = _natural(label for label in labels if code_key(label) not in listed | implied.keys())
    if not dead and (found := _deaths(free)):
        records.notes.append(f"Taken for death, by the name: {quoted(found)}.")
        dead, free = {name: (name,) for name in found}, [f for f in free if f not in found]
    if states is None:
        _check_labels(records, free)
        living = {label: (label,) for label in {code_key(f): f for f in free}.values()}
    else:
        records.refuse(
            np.flatnonzero(np.isin(codes, [labels.index(label) for label in free])),
            f"a code that stands for no state ({quoted(free, 8)})",
            lambda row: repr(labels[codes[row]]),
            f"Add each code to {option('states')}, {option('absorbing')}, {option('unknown')} "
            f"for alive in an unknown state, or {option('missing')}.",
        )
    if clash := living.keys() & dead.keys():
        raise InputError(
            f"{quoted(clash)} is both a code in {records.title('state')!r} and the name for other "
            f"codes. Add it to its codes in {option('absorbing')}."
        )
    seen = set(map(code_key, labels))
    if absent := [
        code for group in living.values() for code in group if code_key(code) not in seen
    ]:
        records.notes.append(f"No row has the code {quoted(absent)} of {option('states')}.")
    for name, group in (("unknown", others[ALIVE]), ("missing", others[MISSING])):
        if absent := [code for code in group if code_key(code) not in seen]:
            records.notes.append(f"No row has the code {quoted(absent)} of {option(name)}.")
    groups = dict(enumerate([*living.values(), *dead.values()])) | others
    place = implied | {code_key(code): at for at, group in groups.items() for code in group}
    of_rows = np.array([place[code_key(label)] for label in labels], dtype=np.int64)[codes]
    return States(tuple(living), tuple(dead), of_rows, states is not None)


def _listed(groups: list[tuple[str, ...]]) -> set[str]:
    """The keys of all codes, of which each may be in only one group."""
    keys: set[str] = set()
    for group in groups:
        if twice := [code for code in group if code_key(code) in keys]:
            raise InputError(
                f"The code {twice[0]!r} is given two meanings. List it once among "
                f"{option('states')}, {option('absorbing')}, {option('unknown')} and "
                f"{option('missing')}."
            )
        keys.update(map(code_key, group))
    return keys


def _deaths(labels: list[str]) -> list[str]:
    found = [name for name in labels if is_death(name) and not re.match("no[nt]?\\W", name, re.I)]
    # Beside "dead", D is another state, such as disabled.
    return [name for name in found if len(name) > 1] or found


def _check_labels(records: Records, labels: list[str]) -> None:
    column = records.title("state")
    if len(labels) > _MOST:
        raise InputError(
            f"Column {column!r} of {records.table.name} has {len(labels):,} different values, too "
            f"many for states. Name another column with {option('columns')}, or group the values "
            f"with {option('states')}."
        )
    # On a scale that passes through them, as a score may, 77 and 99 are values.
    scale = sum(10 < (number(label, ".") or 0) < 77 for label in labels) > 1
    odd = [label for label in labels if _NO_ANSWER.fullmatch(code_key(label))]
    if odd and not scale:
        records.warn(
            f"Taken for living states in {column!r}: {quoted(odd)}. List a code for alive in an "
            f"unknown state in {option('unknown')}, and one that tells nothing in "
            f"{option('missing')}. If they are states, list all in {option('states')}."
        )


def check_deaths(records: Records, states: States, panel: Panel) -> None:
    """Warn if death may have been taken for a living state, or is not in the panel."""
    counts = panel.transitions.to_numpy()
    n = len(panel.states)
    moves = counts[:n, : n + len(panel.absorbing)] * (1 - np.eye(n, n + len(panel.absorbing)))
    kept = [s for at, s in enumerate(panel.states) if moves[:, at].any() and not moves[at].any()]
    if kept and not states.listed:
        likely = max(kept, key=lambda state: moves[:, panel.states.index(state)].sum())
        records.warn(
            f"Nobody leaves the state {quoted(kept)}, which is taken for a living one. If it is "
            f"death, give {option('absorbing', likely)}. If not, list the living states in "
            f"{option('states')}."
        )
    elif not panel.absorbing:
        records.warn(
            f"Nobody dies in {records.table.name}, so it gives no life expectancy. Name the state "
            f"of death with {option('absorbing')}, or the role 'death' or 'death_age' with "
            f"{option('columns')}."
        )
    if unseen := [s for at, s in enumerate(panel.absorbing) if not counts[:, n + at].any()]:
        labels = records.table.groups(records.at["state"])[1]
        records.warn(
            f"Nobody enters the absorbing state {quoted(unseen)}. Check it against the codes in "
            f"{records.title('state')!r}: {quoted(filter(None, labels))}."
        )


def check_death_flag(records: Records, states: States, times: Times) -> None:
    """Warn if a column of 0 and 1 marks deaths that neither a state nor a time reports."""
    column = records.table.find(*_PLAINLY_DEAD)
    if column is None or column in records.at.values():
        return
    codes, labels = records.table.groups(column)
    marked = np.array([label.casefold() in ("1", "yes", "y", "true") for label in labels])[codes]
    people = np.setdiff1d(
        records.person[marked], records.person[states.of_rows >= len(states.living)]
    )
    if times.death is not None:
        people = people[np.isnan(times.death[MID, people])]
    if len(people):
        records.warn(
            f"Column {records.table.title(column)!r} marks {records.some(people)} as dead, who "
            "have neither an absorbing state nor a time of death and so count as alive. Give each "
            "death a row with its state, or a column with the role 'death' or 'death_age'."
        )
