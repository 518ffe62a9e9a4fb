"""Which column of a published life table holds which of its functions."""

import re
from dataclasses import replace

import numpy as np

from ...model.support.errors import InputError, quoted
from ..options import Options, option
from ..tables.ages import find_age
from ..tables.cells import fold
from ..tables.populations import combined, first_rows, single_rows
from ..tables.table import Table

# Patterns for folded names, where a column is not headed by its symbol.
FUNCTIONS = {
    "qx": r"(conditional)?probabilityof(death|dying)|deathprobability|probabilitadimorte"
    r"|sterbewahrscheinlichkeit|quotientdemortalite|riesgodemuerte",
    "mx": r"(central|agespecific)?(death|mortality)rate|tasademortalidad",
    "lx": r"survivors|numbers?(of)?(surviv|lives|alive)|sopravviventi|uberlebende|survivants"
    r"|supervivientes",
    "Lx": r"personyearslived(at|in(age|the|int)|between|$)|annivissuti",
    "Tx": r"(total)?(numberof)?personyearslived(above|after|beyond)",
    "ax": r"averageyearslived",
    "ex": r"(total|remaining)?lifeexpectancy|expectationoflife|speranzadivita|esperancedevie"
    r"|esperanzadevida|(durchschnittliche)?lebenserwartung",
}
# The counts from which death rates follow, where a table has none of those.
COUNTS = {
    "deaths": r"(numberof|total|observed|n)?deaths?(counts?)?|n?dx|d",
    "exposure": r"exposures?(torisk)?|personyears(atrisk)?|pyrs|py|(midyear|mean|average)?"
    r"pop(ulation)?|n?[np]x|ex?",
}
_SYMBOL = re.compile(r"(?:n_?|1000 ?)?([qmlaet])(?:_?x|\(x\)|\[x\])(?:_?1000)?(?![^\W_])", re.I)
_SEXES = re.compile(r"(fe)?males?|(wo)?men|total|both(sexes)?|persons|[mf]")


def _symbol(header: str) -> str | None:
    match = _SYMBOL.match(header)
    if match:
        return {"L": "Lx", "T": "Tx", "t": "Tx"}.get(match[1], match[1].lower() + "x")
    return None


def _spelled(header: str) -> str | None:
    return next((role for role, words in FUNCTIONS.items() if re.match(words, fold(header))), None)


def function_of(header: str) -> str | None:
    """The function of the life table that a header names, by its symbol or in words."""
    return _symbol(header) or _spelled(header)


def find_functions(table: Table, options: Options) -> dict[str, int]:
    """The column of each of qx, mx, lx, Lx, ax, ex and Tx that the table has."""
    given = {r: table.column(name) for r, name in options.columns.items() if r in FUNCTIONS}
    found: dict[str, list[int]] = {}
    for at, headers in enumerate(table.headers):
        roles = [*map(_symbol, headers), *map(_spelled, headers)]
        if (role := next(filter(None, roles), None)) and at not in given.values():
            found.setdefault(role, []).append(at)
    # Tx is also short for treatment, so it counts only where it is plain.
    above = [at for at in found.pop("Tx", []) if _are_counts(table, at)]
    if len(above) == 1 and np.ptp(np.nan_to_num(table.parse(above[0])[0])) > 1:
        found["Tx"] = above
    # Where headers are all in one case, survivors come before person-years.
    if ("lx" in found) != ("Lx" in found) and not given.keys() & {"lx", "Lx"}:
        either = found.pop("lx", None) or found.pop("Lx")
        survivors = len(either) == 2 or _symbol(table.title(either[0])) != "Lx"
        first = table.parse(either[0])[0].max(initial=0)
        if survivors or (first > 0 and np.log10(first) % 1 == 0):
            found |= {"lx": either[:1], "Lx": either[1:]} if len(either) == 2 else {"lx": either}
        elif len(either) == 1 and _are_counts(table, either[0]):
            found["Lx"] = either
    for role, columns in list(found.items()):
        whole = [at for at in columns if np.isnan(table.parse(at)[0]).mean() < 0.5] or columns
        if role == "ax":  # An actuary's A(x) is the value of an insurance.
            whole = [at for at in whole if not table.title(at).startswith("A")] or whole
        found[role] = whole
        if len(whole) > 1 and role not in given and not table.alike(whole[0], whole[1]):
            if given:
                return given
            raise InputError(
                f"{table.name} has {len(whole)} columns of {role}: "
                f"{quoted(f'column {at + 1}' for at in whole)}. Choose one with "
                f"{option('columns')}, as in '{role}=column {whole[0] + 1}'."
            )
    return {role: columns[0] for role, columns in found.items()} | given


def find_counts(table: Table, options: Options) -> tuple[int, int] | None:
    """The columns of deaths and of exposures, if they are named or nothing else gives the risks."""
    by_hand, given = options.columns.keys() & COUNTS.keys(), options.columns
    found = []
    for role, words in COUNTS.items():
        usual = [name for name in table.names if re.fullmatch(words, fold(name))]
        if role == "exposure":  # E(x) and P(x) are also expectancies and probabilities.
            usual = [
                n for n in usual if len(n) > 3 or (table.parse(table.column(n))[0] > 150).any()
            ]
        found.append(table.role(role, given, *usual) if role in given or len(usual) == 1 else None)
    deaths, exposure = found
    if deaths is None or exposure is None:
        if by_hand:
            role = "deaths" if deaths is None else "exposure"
            raise table.lacks(f"the {role}", role)
        return None
    others = (h for at, names in enumerate(table.headers) if at not in found for h in names)
    risks = {*map(function_of, others), *given} & {"qx", "mx", "lx", "ex"}
    named = {table.column(name) for role, name in given.items() if role in FUNCTIONS}
    return (deaths, exposure) if by_hand or not (risks or named) else None


def _are_counts(table: Table, column: int) -> bool:
    values, words = table.parse(column)
    return not (words | (values < 0)).any()


def is_life_table(table: Table, options: Options) -> bool:
    """Whether the table has columns from which deaths follow."""
    headers = [header for names in table.headers for header in names]
    roles = {*map(_symbol, headers), *map(_spelled, headers), *options.columns}
    if find_counts(table, options) is not None:
        return True
    return bool(roles & {"qx", "mx", "lx", "Lx", "ex"}) or _indicator(table) is not None


def _indicator(table: Table) -> int | None:
    """The column that says which function of the life table each row holds."""
    for at in range(min(len(table.columns), 12)):
        labels = table.take(np.arange(0, len(table), len(table) // 2000 + 1)).distinct(at)[1]
        # A lone label beside columns of the life table is a place, such as MX for Mexico.
        least = 2 if any(map(_symbol, table.names)) else min(2, len(labels))
        if len(labels) < 20 and len(set(map(_symbol, labels)) - {None, "Tx"}) >= least:
            return at
    return None


def unstacked(table: Table, options: Options) -> Table:
    """A table with a row for each indicator, as the WHO's, with a column for each instead."""
    indicator, age = _indicator(table), find_age(table, options)
    if indicator is None or age is None:
        return table
    rest = [at for at in range(len(table.columns)) if at not in (indicator, age)]
    values = [at for at in rest if (np.nan_to_num(table.parse(at)[0]) % 1 != 0).any()]
    keys = [age, *(at for at in rest if at not in values)]
    if not values:
        return table
    codes = combined([table.text(at) for at in keys])
    kinds, labels = table.distinct(indicator)
    numbers = np.stack([table.numbers(at, missing=True) for at in values], axis=1)
    single_rows(table, [codes, kinds], numbers, range(len(table.columns)), "age and indicator")
    first = first_rows(codes)
    cells = np.full((len(labels), len(values), len(first)), np.nan)
    cells[kinds, :, codes] = numbers
    rows = np.tile(first, len(values))
    named = {table.title(at): table.columns[at][rows] for at in keys}
    names = [table.title(at) for at in values]
    above = [next(filter(None, table.headers[at][1:]), "") for at in values]
    sexes = all(_SEXES.fullmatch(fold(name)) for name in names)
    for title, tags in (("sex" if sexes else "population", names), ("year", above)):
        if all(tags) and table.find(title) is None:
            named[title] = np.repeat(np.array(tags, dtype=object), len(first))
    named |= {label: cells[at].ravel() for at, label in enumerate(labels)}
    return replace(
        table, headers=[(name,) for name in named], columns=list(named.values()),
        lines=table.lines[rows],
    )  # fmt: skip
