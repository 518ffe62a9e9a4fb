"""Which column of a published life table holds which of its functions."""

import re

import numpy as np

from ...model.support.errors import InputError, quoted
from ..options import Options, option
from ..tables.ages import find_age
from ..tables.cells import fold
from ..tables.populations import select
from ..tables.shapes.indicators import pivoted, value_column
from ..tables.shapes.reshaping import in_rows
from ..tables.table import Table

# Patterns for folded names, where a column is not headed by its symbol.
FUNCTIONS = {
    "qx": r"(conditional)?probabilityof(death|dying)|deathprobability|probabilitadimorte"
    r"|sterbewahrscheinlichkeit|quotientdemortalite|riesgodemuerte|probdeath",
    "mx": r"(central|agespecific)?(death|mortality)rate|tasademortalidad",
    "lx": r"survivors|numbers?(of)?(surviv|lives|alive)|sopravviventi|uberlebende|survivants"
    r"|supervivientes",
    "Lx": r"personyearslived(at|in(age|the|int)|between|$)|annivissuti|pylived",
    "Tx": r"(total)?(numberof)?personyearslived(above|after|beyond)|totpylived",
    "ax": r"averageyearslived",
    "ex": r"(total|remaining)?lifeexpectancy|expectationoflife|speranzadivita|esperancedevie"
    r"|esperanzadevida|(durchschnittliche)?lebenserwartung|lifexp$",
}
# The counts from which death rates follow, where a table has none of those.
COUNTS = {
    "deaths": r"(numberof|total|observed|n)?deaths?(counts?)?|n?dx|d",
    "exposure": r"exposures?(torisk)?|personyears(atrisk)?|pyrs|py|(midyear|mean|average)?"
    r"pop(ulation)?|n?[np]x|ex?",
}
# The unit at the end of a count's header, as in "Population (thousands)". "Per 1000" is none.
_UNIT = re.compile(
    r"[ _,(\[]+(?:in[ _]|en |[x×*] ?)?(?:(?P<million>millions?|millionen|millones|mio)"
    r"|thousands?|tausend|tsd|milliers|miles|migliaia|(?:1[ ,.]?|['’])?(?<!\d\d)000'?s?)[.)\] ]*$",
    re.I,
)
_SYMBOL = re.compile(r"(?:n_?|1000 ?)?([qmlaet])(?:_?x|\(x\)|\[x\])(?:_?1000)?(?![^\W_])", re.I)
# A symbol at the end of a header in any language, unless that is about the function.
_BRACKETED = re.compile(r".*[^\W_)].* [(\[](n?[qmlet](?:x|\(x\)))[)\]]", re.I)
_ABOUT = re.compile(r"error|\bs\.?[ed]\b|\bci\b|lower|upper|varian|health|free|disab|margin", re.I)


def _symbol(header: str) -> str | None:
    match = _SYMBOL.match(header)
    if match:
        return {"L": "Lx", "T": "Tx", "t": "Tx"}.get(match[1], match[1].lower() + "x")
    return None


def _spelled(header: str) -> str | None:
    if (match := _BRACKETED.fullmatch(header)) and not _ABOUT.search(header):
        return _symbol(match[1])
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
            # Numbers would be those of the table as it was before it was reshaped.
            by_title = table.changes and len({fold(table.title(at)) for at in whole}) == len(whole)
            names = [table.title(at) if by_title else f"column {at + 1}" for at in whole]
            raise InputError(
                f"{table.name} has {len(whole)} columns of {role}: {quoted(names)}. Choose one, "
                f"as with {option('columns', f'{role}={names[0]}')}."
            )
    return {role: columns[0] for role, columns in found.items()} | given


def count_unit(header: str) -> tuple[str, int]:
    """A count's header without its unit, and how many people the number 1 stands for."""
    match = _UNIT.search(header)
    if match is None or re.search(r"\b(per|pour|pro|por|je)\b|\d$", header[: match.start()], re.I):
        return header, 1
    return header[: match.start()], 1_000_000 if match["million"] else 1000


def find_counts(table: Table, options: Options) -> tuple[int, int] | None:
    """The columns of deaths and of exposures, if they are named or nothing else gives the risks."""
    by_hand, given = options.columns.keys() & COUNTS.keys(), options.columns
    found = []
    for role, words in COUNTS.items():
        bare = (fold(count_unit(name)[0]) for name in table.names)
        usual = [at for at, name in enumerate(bare) if re.fullmatch(words, name)]
        if role == "exposure":  # E(x) and P(x) are also expectancies and probabilities.
            usual = [
                at for at in usual if len(table.title(at)) > 3 or (table.parse(at)[0] > 150).any()
            ]
        names = map(table.title, usual)
        found.append(table.role(role, given, *names) if role in given or len(usual) == 1 else None)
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
    if roles & {"qx", "mx", "lx", "Lx", "ex"} or _indicator(table) is not None:
        return True
    rows = in_rows(table, options)
    if find_counts(rows, options) is not None:
        return True
    return value_column(rows) is not None and find_age(rows, options) is not None


def _indicator(table: Table) -> int | None:
    """The column that says which function of the life table each row holds."""
    sample = table.take(np.arange(0, len(table), len(table) // 2000 + 1))
    headed = any(map(function_of, table.names))
    for at in range(min(len(table.columns), 12)):
        if len(sample.distinct(at)[1]) < 20:
            labels = table.distinct(at)[1] if len(table) > 2000 else sample.distinct(at)[1]
            roles = set(map(_symbol if headed else function_of, labels)) - {None, "Tx"}
            # A lone label beside columns of the life table is a place, such as MX for Mexico.
            if len(roles) >= (2 if headed else min(2, len(labels))):
                return at
    return None


def unstacked(table: Table, options: Options) -> Table:
    """A life table with a row for each age of each population, and a column for each function."""
    table = in_rows(table, options)
    if (age := find_age(table, options)) is None:
        return table
    indicator, value = _indicator(table), value_column(table)
    named = options.columns.keys() & {*FUNCTIONS, *COUNTS}
    if indicator is None:
        headers = (header for names in table.headers for header in names)
        unknown = not (named or any(map(function_of, headers)) or find_counts(table, options))
        if value is not None and unknown:
            raise _unknown_quantity(table, value)
        return table
    if value is not None and any(table.find(options.columns[role]) == value for role in named):
        return table
    chosen = {table.find(name): name for name in (*options.where, *options.by)}
    if indicator in chosen:
        wanted = options.where.get(chosen[indicator])
        if not isinstance(wanted, str) or named:
            return table
        labels, table = table.distinct(indicator)[1], select(table, {chosen[indicator]: wanted})
        if others := [
            x for x in labels if function_of(x) and x not in table.distinct(indicator)[1]
        ]:
            table = table.noted(
                f"{table.name} also has {quoted(others, 6)}. To use them too, leave "
                f"{chosen[indicator]!r} out of {option('where')}."
            )
    return pivoted(table, indicator, age, {at for at in chosen if at is not None})


def _unknown_quantity(table: Table, value: int) -> InputError:
    mx, qx, lx = (option("columns", f"{r}={table.title(value)}") for r in ("mx", "qx", "lx"))
    return InputError(
        f"{table.name} does not say what its numbers are. For death rates, give {mx}; for "
        f"probabilities of dying, {qx}; for survivors, {lx}."
        + "".join(f"\n{change}" for change in table.changes)
    )
