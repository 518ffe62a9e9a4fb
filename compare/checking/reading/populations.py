"""The rows of a table of results that are of one population of a mixture, or of the whole."""

from dataclasses import replace
from itertools import permutations

from ....model.arrays.problem import Problem
from ....model.populations.mixture import Mixture
from ....model.support.errors import quoted
from .labels import ROLES, WHOLE_COHORT, Vocabulary, among, plain
from .sheet import NAMING, Column, Sheet

_WHOLE = (*WHOLE_COHORT, "both", "whole", "mixture", "combined", "pooled", "everyone")


def by_population(sheet: Sheet) -> dict[str, Sheet]:
    """A sheet for each population that rows name, and under "" one for the whole cohort.

    There are none if no column names populations. `sheet` records the rows that are left over.
    """
    words = sheet.vocabulary
    model = words.problem.model
    if not isinstance(model, Mixture) or not (columns := _columns(sheet, list(model.populations))):
        return {}
    problems = {"": words.problem} | {label: each for label, _, each in words.problem.members}
    rows: dict[str, list[int]] = {}
    for row, text in enumerate(_texts(columns, words)):
        if text is None:
            continue
        label = among(text, list(model.populations))
        if label is None and all(plain(part) in _WHOLE for part in text.split("/")):
            label = ""
        if label is not None and label in problems:
            rows.setdefault(label, []).append(row)
        else:
            known = quoted(list(problems)[1:], 8)
            sheet.skip(
                row, f"{text!r} is not among the populations {known}. Translate it with {NAMING}"
            )
    sheet.take(*columns)
    parts = {label: _part(sheet, own, problems[label]) for label, own in rows.items()}
    sheet.take(*sheet.columns)
    if not parts:
        raise sheet.error(
            "\n".join([f"No number in {sheet.name} could be checked.", *sheet.finish()])
        )
    return parts


def _texts(columns: tuple[Column, ...], words: Vocabulary) -> list[str | None]:
    """Each row's labels, joined as in the name of a population. None leaves the row out."""
    found: list[str | None] = []
    for cells in zip(*(column.labels for column in columns), strict=True):
        names = [words.renamed(cell) for cell in cells]
        found.append(None if None in names else "/".join(map(str, names)))
    return found


def _columns(sheet: Sheet, labels: list[str]) -> tuple[Column, ...]:
    """The column that names populations, or the several that do so together."""
    probe = replace(sheet.vocabulary, notes={}, used=set())
    for column in sheet.columns:
        is_headed = plain(column.name) == "population" and not probe.is_measure(column.name)
        # Under this heading, other numbers are those of people.
        if is_headed and (not column.numbers or {*labels} & {*_texts((column,), probe)}):
            return (column,)
    taken = [sheet.find(role) for role in ROLES]
    free = [
        column
        for column in sheet.columns
        if column not in taken and not column.counts_rows and probe.heading(column.name) is None
    ]
    parts = {plain(part) for label in labels for part in (label, *label.split("/"))}
    free = [c for c in free if any(plain(t or "") in parts for t in set(_texts((c,), probe)))]
    for count in dict.fromkeys((1, labels[0].count("/") + 1)):
        found = [
            columns
            for columns in permutations(free, count)
            if any(text and among(text, labels) for text in set(_texts(columns, probe)))
        ]
        if len(found) > 1:
            titles = quoted(dict.fromkeys(column.title for each in found for column in each))
            raise sheet.error(
                f"The columns {titles} could each name the populations of the mixture. Give the "
                f"right one the name 'population' with {NAMING}."
            )
        if found:
            return found[0]
    return ()


def _part(sheet: Sheet, rows: list[int], problem: Problem) -> Sheet:
    columns = [replace(each, cells=[each.cells[row] for row in rows]) for each in sheet.columns]
    words = replace(sheet.vocabulary, problem=problem)  # It shares the notes.
    return Sheet(sheet.name, columns, [sheet.lines[row] for row in rows], words, sheet.preview)
