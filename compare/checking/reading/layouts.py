"""From a table of results to claims: a cohort trace, a distribution, or statistics."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from ....model.chain import AGE_TOLERANCE, Model
from ....model.support.errors import quoted
from ....model.support.types import Floats
from .claims import TRACE, Claim, Claims
from .digits import decimal_of, is_undefined, shared_units
from .labels import OF_PAIRS, Meaning, Statistic, age_of, among, plain
from .sheet import NAMING, Column, Sheet

_PROBABILITY = Statistic("probability")
_MOST_CYCLES = 100_000


def claims_in(sheet: Sheet) -> tuple[Claims, list[str]]:
    """The numbers that were understood, and a sentence for all that were not."""
    claims = _trace(sheet)
    claims = _distribution(sheet) if claims is None else claims
    claims = _covariances(sheet) if claims is None else claims
    claims = _statistics(sheet) if claims is None else claims
    unread = sheet.finish()
    if not claims:
        problem = sheet.vocabulary.problem
        advice = (
            "Give a column 'measure', optionally 'age' and 'state', and columns such as 'mean' and "
            f"'variance'; or a column for each measure; or a cohort trace. The measures are "
            f"{quoted(problem.names)}, and the living states {quoted(problem.model.states)}."
        )
        raise sheet.error(
            "\n".join([f"No number in {sheet.name} could be checked.", *unread[:5], advice])
        )
    _require_one_population(sheet, claims)
    return claims, unread


def _require_one_population(sheet: Sheet, claims: Claims) -> None:
    seen: dict[tuple[object, ...], Claim] = {}
    for claim in claims.rows:
        key = claim.column, claim.statistic, claim.measures, claim.state, str(claim.age), claim.at
        first = seen.setdefault(key, claim)
        if abs(first.given - claim.given) > max(first.unit, claim.unit):
            if first.line == claim.line:
                raise sheet.error(
                    f"Two columns of {sheet.name} are headed {claim.column!r}, with different "
                    f"numbers on line {claim.line}. Rename one of them, or remove it."
                )
            others = quoted(c.title for c in sheet.columns if len(set(c.cells)) > 1)
            raise sheet.error(
                f"Lines {first.line} and {claim.line} both give {claim.describe()}, with different "
                "numbers. If they are of different populations, choose one with where= (--where). "
                f"If a column holds the measure, the state or the age, say so with {NAMING}."
                + f" The columns that were not understood are {others}."
                * bool(others)
            )


def _shares(sheet: Sheet, cells: list[tuple[Column, int, Claim]]) -> list[Claim]:
    """Claims with their numbers, which a program rounded alike: 0.8 among 0.6775 is 0.8000."""
    numbers = [column.numbers[row] for column, row, _ in cells]
    if not numbers:
        return []
    printed = {column: column.units() for column in {column for column, _, _ in cells}}
    claims = []
    for (column, row, claim), shared in zip(cells, shared_units(numbers), strict=True):
        unit = min(shared, printed[column][row][0])
        given = float(column.numbers[row])
        claims.append(claim._replace(line=sheet.lines[row], given=given, unit=unit, fine_unit=unit))
    return claims


def _cell(
    column: Column, statistic: Statistic, measures: tuple[str, ...], state: str, *at: float
) -> Claim:
    return Claim(0, column.title, statistic, measures, state, math.nan, 0, 0, 0, at)


def _is_whole_cohort(total: float) -> bool:
    """Whether a first row that sums to this is a share of 1, or a round number of people."""
    return total > 0 and any(math.isclose(total, 10.0**k, rel_tol=1e-6) for k in (0, *range(2, 10)))


def _trace(sheet: Sheet) -> Claims | None:
    words, model = sheet.vocabulary, sheet.vocabulary.problem.model
    everywhere = model.states + model.absorbing
    wide = {
        c: state
        for c in sheet.columns
        if (state := among(c.name, everywhere) or among(c.bare_name, everywhere))
    }
    clock = sheet.find("cycle") or sheet.find("age")
    states, counts = sheet.find("state"), sheet.find("count")
    counts = counts or (sheet.find("cycle") and (sheet.find("probability") or sheet.find("value")))
    if sheet.find("measure") or not (clock and states and counts if states else wide):
        return None
    if not states and not sheet.find("cycle"):
        dead = any(s in model.absorbing and not words.is_measure(s) for s in wide.values())
        first = sum(float(column.numbers.get(0, 0)) for column in wide)
        several = len(sheet.lines) > 1 and len(wide) > 1
        if sheet.find("probability") or not (dead or (several and _is_whole_cohort(first))):
            return None
    if clock is None and sheet.columns[0].is_unnamed:
        clock = sheet.columns[0]
    cycles, ages = _cycles(sheet, clock)
    cells = []
    for column in [counts] if states and counts else wide:
        for row in sheet.numbers_of(column, cycles):
            label = words.renamed(states.labels[row]) if states else wide[column]
            if label and (state := among(label, everywhere)):
                cells.append((column, row, _cell(column, Statistic(TRACE), (), state, cycles[row])))
            elif label is not None:
                sheet.skip(row, f"{label!r} is not a state. Translate it with {NAMING}")
        sheet.take(column)
    sheet.take(clock, states)
    return _sized(sheet, _shares(sheet, cells), ages)


def _cycles(sheet: Sheet, clock: Column | None) -> tuple[dict[int, int], Floats | None]:
    """Each row's number of steps since the start; and each cycle's age, if the trace gives ages."""
    if clock is None:
        sheet.vocabulary.note("The trace has no column of cycles, so its rows count from 0.")
        return {row: row for row in range(len(sheet.lines))}, None
    problem = sheet.vocabulary.problem
    model, first = problem.model, int(problem.mix.shares.any(axis=1).argmax())
    later = model.ages[-1] + model.steps[-1] * np.arange(1, _MOST_CYCLES)
    times = ages = np.concatenate([model.ages[first:], later])
    if plain(clock.name) in ("t", "time"):
        # dtms calls age "time". Elsewhere it runs from the start.
        earliest = min(filter(None, map(age_of, clock.labels)), default=0)
        times = times if "0" not in clock.labels and earliest >= times[0] else times - times[0]
    elif clock is not sheet.find("age") or clock.is_unnamed:
        times = np.arange(_MOST_CYCLES, dtype=np.float64)
    cycles = {}
    for row, label in enumerate(clock.labels):
        time = age_of(label)
        at = 0 if time is None else min(int(np.searchsorted(times, time - 1e-3)), len(times) - 1)
        if time is not None and abs(times[at] - time) <= 1e-3:
            cycles[row] = at
        else:
            sheet.skip(row, f"no step of the model begins at its {clock.title or 'cycle'}")
    return cycles, ages if times is ages else None


def _sized(sheet: Sheet, claims: list[Claim], ages: Floats | None) -> Claims:
    """A trace with its number of people, and with its cycles counted from 0."""
    if not claims:
        return Claims([])
    words, model = sheet.vocabulary, sheet.vocabulary.problem.model
    first = min(claim.at[0] for claim in claims)
    top = {claim.state: claim for claim in claims if claim.at[0] == first}
    total, slack = (sum(getattr(c, field) for c in top.values()) for field in ("given", "unit"))
    occupied = [state for state, claim in top.items() if claim.given]
    start = words.problem.mix.shares.sum(axis=0)
    whole = set(top) >= set(model.states + model.absorbing)
    nobody_died = set(occupied) <= set(model.states) and (whole or _is_whole_cohort(total))
    fresh = first > 0 and nobody_died and len(occupied) <= np.count_nonzero(start)
    if fresh and ages is not None:
        age = f"{ages[int(first)]:g}"
        words.note(
            f"The trace seems to start at age {age}, but the cohort starts at {ages[0]:g}. If the "
            f"trace's ages are right, give start_age={age} (--start-age {age})."
        )
    elif fresh and first == 1:
        words.note("Cycle 1 of the trace is taken for the start, which is cycle 0 here.")
        claims, first = [claim._replace(at=(claim.at[0] - 1,)) for claim in claims], 0
    if whole or ((first == 0 or fresh) and set(top) >= set(model.states)):
        rounded = (float(f"{total:.{digits}g}") for digits in range(1, 18))
        size = next(each for each in rounded if abs(each - total) <= slack / 2 + 1e-12 * abs(total))
    elif (first == 0 or fresh) and _is_whole_cohort(total):
        size = total
    else:
        size = float(max(claim.given for claim in claims) <= 1)
    if size <= 0:
        raise sheet.error(
            "The trace does not show how many people start. Give all its states, or shares."
        )
    words.note(f"Read as a cohort trace {'in shares' if size == 1 else f'of {size:,.10g} people'}.")
    return Claims(claims, size, "cycle" if ages is None else "age")


def _distribution(sheet: Sheet) -> Claims | None:
    words = sheet.vocabulary
    if not sheet.columns:
        return None
    first, *others = sheet.columns
    if (shares := sheet.find("probability")) is not None:
        axes = {c: m for c in sheet.columns if c is not shares and (m := words.measure(c.name))}
        if not axes and (value := sheet.find("value")) is not None:
            axes = {value: words.problem.names[0]}
            words.note(f"The distribution is taken for that of {words.problem.names[0]!r}.")
        if not 1 <= len(axes) <= 2:
            return None
        across: dict[Column, tuple[float, ...]] = {shares: ()}
        measures = tuple(axes.values())
    elif first.numbers and len(others) > 1 and len(words.problem.names) > 1:
        heads = [decimal_of(column.name) for column in others]
        if None in heads or first is sheet.find("age") or first is sheet.find("state"):
            return None
        down = words.measure(first.name) or words.problem.names[0]
        measures = (down, next(name for name in words.problem.names if name != down))
        axes = {first: down}
        across = {column: (float(column.name),) for column in others}
        words.note(f"Read as a joint distribution, with {down!r} down and {measures[1]!r} across.")
    else:
        return None
    cells = []
    for column, rest in across.items():
        for row in sheet.numbers_of(column, range(len(sheet.lines))):
            if all(row in axis.numbers for axis in axes):
                at = (float(axis.numbers[row]) for axis in axes)
                cells.append((column, row, _cell(column, _PROBABILITY, measures, "", *at, *rest)))
            else:
                sheet.skip(row, "the value of a measure is missing")
    sheet.take(*axes, *across)
    claims = _shares(sheet, cells)
    if shares is not None and shares.bare_name != shares.name:
        claims = list(map(_from_percent, claims))
    return Claims(claims)


def _from_percent(claim: Claim) -> Claim:
    return claim._replace(
        given=claim.given / 100, unit=claim.unit / 100, fine_unit=claim.fine_unit / 100
    )


def _covariances(sheet: Sheet) -> Claims | None:
    """A square matrix of measures. With states down the side, it holds expectancies."""
    words = sheet.vocabulary
    if len(sheet.columns) < 3:
        return None
    first, *others = sheet.columns
    if not (first.is_unnamed or first is sheet.find("measure")):
        return None
    if first.labels != [column.title for column in others]:
        return None
    if all(among(column.name, words.problem.model.states) for column in others):
        return None
    probe = replace(words, notes={})
    if not all(probe.measure(column.name) for column in others):
        return None
    names = [words.measure(column.name) or "" for column in others]
    ones = all(column.numbers.get(at) == 1 for at, column in enumerate(others))
    kind = "correlation" if ones else "covariance"
    words.note(f"Read as a {kind} matrix.")
    claims = []
    for at, column in enumerate(others):
        units = column.units()
        for row in sheet.numbers_of(column, range(len(names))):
            if row != at or not ones:
                statistic = Statistic(kind if row != at else "variance")
                claims.append(
                    Claim(
                        sheet.lines[row], column.title, statistic,
                        tuple(dict.fromkeys((names[row], names[at]))), "", math.nan,
                        float(column.numbers[row]), *units[row],
                    )
                )  # fmt: skip
    sheet.take(first, *others)
    return Claims(claims)


def _label_columns(sheet: Sheet) -> dict[str, Column]:
    """The columns that say what each row is of, by role."""
    words = sheet.vocabulary
    found = {
        role: column
        for role in ("measure", "state", "age", "statistic")
        if (column := sheet.pop(role))
    }
    if not sheet.columns or not (first := sheet.columns[0]).is_unnamed:
        return found
    labels = [name for label in first.labels if (name := words.renamed(label))]
    states = words.problem.model.states
    if first.counts_rows and (found or not set(labels) <= set(states)):
        return found
    probe = replace(words, notes={})  # Trying a meaning must leave no notes or measures behind.
    headings = [probe.heading(column.name) for column in sheet.columns[1:]]
    measured = "measure" in found or any(each and each.measures for each in headings)
    starts = sum(probe.start(label) is not None for label in labels)
    named = sum(bool(each and each.statistic) for each in map(probe.heading, labels))
    if named > starts:
        role = "statistic"
    elif measured or (
        sum(map(words.is_measure, labels)) < starts and len(words.problem.names) == 1
    ):
        role = "state"
    else:
        role = "measure"
    if role not in found:
        words.note(
            f"The labels of the rows are taken for {'starting ' * (role == 'state')}{role}s."
        )
        sheet.take(found.setdefault(role, first))
    return found


def _row_meanings(sheet: Sheet, labels: dict[str, Column]) -> dict[int, Meaning]:
    """What each row's labels say, for the rows in which all are understood."""
    words = sheet.vocabulary
    first_code = int("state" not in labels or "0" not in labels["state"].labels)
    readers: dict[str, Callable[[str], Meaning | None]] = {
        "measure": lambda text: (
            Meaning(measures=m) if (m := words.measures_in(text)) else words.heading(text)
        ),
        "state": lambda text: words.start(text, first_code),
        "age": lambda text: None if text and age_of(text) is None else Meaning(age=age_of(text)),
        "statistic": words.heading,
    }
    rows = dict.fromkeys(range(len(sheet.lines)), Meaning())
    for role, column in labels.items():
        read = cache(readers[role])
        names = {label: words.renamed(label) for label in dict.fromkeys(column.labels)}
        for row, label in enumerate(column.labels):
            if row not in rows:
                continue
            name = names[label]
            meaning = None if name is None else read(name)
            if joined := meaning and _joined(rows[row], meaning):
                rows[row] = joined
                continue
            del rows[row]
            if name is not None:
                sheet.skip(row, f"the {role} {label!r} is unknown. Translate it with {NAMING}")
    return rows


def _joined(one: Meaning, other: Meaning) -> Meaning | None:
    """What two labels say together, or None if they contradict each other."""
    pairs = list(zip(one, other, strict=True))
    if any(a is not None and b is not None and a != b for a, b in pairs):
        return None
    values: list[Any] = [b if a is None else a for a, b in pairs]
    return Meaning(*values)


def _has_age(model: Model, age: float) -> bool:
    beyond = model.last_age == "open" and len(model.ages) == 1
    return beyond or bool(np.abs(model.ages - age).min() <= AGE_TOLERANCE)


def _statistics(sheet: Sheet) -> Claims:
    words, model = sheet.vocabulary, sheet.vocabulary.problem.model
    labels = _label_columns(sheet)
    rows, value = _row_meanings(sheet, labels), sheet.find("value")
    by_measure = any(meaning.measures for meaning in rows.values())
    has_age = cache(lambda age: _has_age(model, age))
    claims = []
    for column in list(sheet.columns):
        heading = Meaning() if column is value else words.heading(column.name, by_measure)
        if heading is None:
            continue
        sheet.take(column)
        units = column.units()
        undefined = {row for row in rows if is_undefined(column.cells[row])}
        defined = sheet.numbers_of(column, (row for row in rows if row not in undefined))
        for row in sorted([*defined, *undefined]):
            meaning = _joined(rows[row], heading)
            if meaning is None:
                sheet.skip(row, f"its labels contradict the heading {column.title!r}")
            elif meaning.age is not None and not has_age(meaning.age):
                sheet.skip(
                    row,
                    f"the model's steps begin at ages {model.ages[0]:g} to "
                    f"{model.ages[-1]:g}, and none at that one",
                )
            elif (measures := _measures(sheet, meaning)) is None:
                sheet.skip(
                    row,
                    f"nothing says which measures column {column.title!r} is of. Give it a "
                    f"name such as '{meaning.statistic or 'mean'} {words.problem.names[0]}' "
                    f"with {NAMING}",
                )
            else:
                age = math.nan if meaning.age is None else meaning.age
                statistic = meaning.statistic or Statistic("mean")
                claim = Claim(
                    sheet.lines[row], column.title, statistic, measures, meaning.state or "", age,
                    float(column.numbers.get(row, math.nan)), *units.get(row, (0, 0)),
                )  # fmt: skip
                claims.append(_from_percent(claim) if meaning.percent else claim)
    return Claims(claims)


def _measures(sheet: Sheet, meaning: Meaning) -> tuple[str, ...] | None:
    """The measure or the pair that a number is of."""
    names, given = sheet.vocabulary.problem.names, meaning.measures or ()
    if meaning.statistic and meaning.statistic.name in OF_PAIRS:
        if len(given) == 2:
            return given if given[0] != given[1] else None
        if len(names) < 2 or not set(given) <= {*names[:2], "total"}:
            return None
        sheet.vocabulary.note(
            f"Statistics of a pair are taken to be of {names[0]!r} and {names[1]!r}."
        )
        return names[:2]
    if given or len(names) == 1:
        return (given or names) if len(given) < 2 else None
    if "total" in names:
        sheet.vocabulary.note("Numbers for which no measure is named are taken to be of 'total'.")
        return ("total",)
    return None
