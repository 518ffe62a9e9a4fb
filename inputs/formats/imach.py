"""The parameter and probability files that IMaCh writes."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...model.build.logits import Logits
from ...model.chain import Model
from ...model.support import checks
from ...model.support.errors import InputError, quoted, unknown
from ...model.support.types import Floats
from ..options import Options, option
from ..tables import files
from ..tables.ages import age_range, as_months, even_ages
from ..tables.cells import number
from ..tables.delimited import split
from ..tables.table import Table, text_table

_AGES = (50.0, 150.0)
_SETTING = re.compile(r"([a-z_]+) *= *(\S*)", re.I)


def is_parameter_file(text: str) -> bool:
    """Whether `text` is an IMaCh parameter file."""
    return bool(re.search(r"\bnlstate *=", text) and re.search(r"\bstepm *=", text))


def is_probability_file(text: str) -> bool:
    """Whether `text` is IMaCh's table of one-step probabilities."""
    return bool(re.search(r"(?im)^#\s*Age\s+p1-1\s+\(SE\)", text))


def read_imach(
    path: str | os.PathLike[str],
    *,
    where: Mapping[str, float] | None = None,
    ages: tuple[float, float] = _AGES,
    last_age: str | None = None,
) -> Logits:
    """The coefficients and covariance in the parameter file that IMaCh writes (r*.txt).

    Args:
        where: The value of each covariate in the model, such as {"V1": 1}.
        ages: The first and the last age at which a step begins.
    """
    path = files.as_path(path)
    text = files.decode(files.read_bytes(path), path.name, None)[0]
    if not is_parameter_file(text):
        raise InputError(
            f"{path.name} is not an IMaCh parameter file: it does not set nlstate and stepm. "
            "Give the file whose name IMaCh begins with r."
        )
    return logits_from(text, path.name, Options(where=where or {}, ages=ages, last_age=last_age))


def _settings(text: str) -> dict[str, str]:
    lines = (line for line in text.splitlines() if not line.lstrip().startswith("#"))
    pairs = [pair for line in lines for pair in _SETTING.findall(line)]
    return {key.lower(): value for key, value in reversed(pairs)}


def _count(settings: Mapping[str, str], key: str, name: str, most: int) -> int:
    given = settings.get(key, "")
    return checks.whole(f"{key} in {name}", int(given) if given.isdecimal() else given, 1, most)


def logits_from(text: str, name: str, options: Options) -> Logits:
    """The logits in the text of a parameter file, for the covariates in `options.where`."""
    settings = _settings(text)
    living, deaths = _count(settings, "nlstate", name, 9), _count(settings, "ndeath", name, 9)
    months = _count(settings, "stepm", name, 1200)
    if settings.get("mle", "0") not in ("0", "-1"):
        raise InputError(
            f"{name} has mle={settings['mle']}, so its coefficients are first guesses. Give the "
            "file that IMaCh wrote after the fit, whose name begins with r."
        )
    design = _design(settings.get("model", ""), name, options.where)
    states = [str(state + 1) for state in range(living + deaths)]
    moves = [(i, j) for i in states[:living] for j in states if i != j]
    terms = design.shape[1]
    rows = [
        (line, row.split())
        for line, row in enumerate(text.splitlines(), start=1)
        if re.match(r"\s*\d", row)
    ]
    if len(rows) < len(moves):
        raise InputError(f"{name} ends before its {len(moves)} rows of coefficients. Restore it.")
    flat = [_row(name, *rows[at], "".join(move), terms) for at, move in enumerate(moves)]
    size = len(moves) * terms
    matrix = np.zeros((size, size))
    # The scales, one row for each move, lie between the coefficients and their covariance.
    if triangle := rows[2 * len(moves) :][:size]:
        if len(triangle) < size:
            raise InputError(f"The covariance in {name} ends at line {rows[-1][0]}. Restore it.")
        for at, (line, cells) in enumerate(triangle):
            label = "".join(moves[at // terms]) + str(at % terms + 1)
            matrix[at, : at + 1] = matrix[: at + 1, at] = _row(name, line, cells, label, at + 1)
    spread = np.kron(np.eye(len(moves)), design)
    ages = even_ages(*(age_range(options) if options.ages else _AGES), months / 12)
    logits = Logits(
        {move: design @ values for move, values in zip(moves, flat, strict=True)},
        ages=ages, step=months / 12, states=states[:living], absorbing=states[living:],
        last_age=options.last_age, covariance=spread @ matrix @ spread.T if matrix.any() else None,
    )  # fmt: skip
    note = (
        f"Read {name} as IMaCh coefficients: living states {quoted(states[:living])}; absorbing "
        f"{quoted(states[living:])}; ages {ages[0]:g} to {ages[-1]:g} in steps of {months} months."
    )
    vars(logits)["model"] = logits.model.replace(notes=(note,))
    return logits


def _row(name: str, line: int, cells: list[str], label: str, count: int) -> Floats:
    """The numbers after a label, which IMaCh writes as "12" or as "1 2"."""
    values = [number(cell, ".") for cell in cells[-count:]]
    if "".join(cells[:-count]) != label or any(v is None or abs(v) > 1e100 for v in values):
        raise InputError(
            f"Line {line} of {name} should hold the label {label} and {count} numbers. "
            "Give the file as IMaCh wrote it."
        )
    return np.array(values, dtype=np.float64)


def _design(formula: str, name: str, where: Mapping[str, object]) -> Floats:
    """The matrix that turns a move's coefficients into those of 1, age and age squared."""
    terms = [term.lower().split("*") for term in formula.split("+") if term.strip(". ")]
    terms = [
        [factor.strip(".") for factor in term] for term in terms if term not in (["1"], ["age"])
    ]
    # IMaCh puts the square of age third, wherever the formula has it.
    terms = [[], ["age"], *sorted(terms, key=lambda term: term != ["age", "age"])]
    factors = sorted({factor.upper() for term in terms for factor in term} - {"AGE"})
    if not all(re.fullmatch(r"V\d+", factor) for factor in factors) or len(terms) > 100:
        raise InputError(f"{name} has model={formula}. Only age and covariates V1, V2... are read.")
    values = {}
    for key, given in checks.keyed("where", ((k.upper(), v) for k, v in where.items())).items():
        if key not in factors:
            raise InputError(f"{name}: {unknown('covariate', key, factors or ['none'])}")
        values[key] = checks.number(key, number(str(given), "."))
    if absent := [factor for factor in factors if factor not in values]:
        raise InputError(
            f"The model in {name} has the covariates {quoted(factors)}. Give each its value with "
            f"{option('where')}, as in {absent[0]}=0."
        )
    design = np.zeros((max(term.count("age") for term in terms) + 1, len(terms)))
    for at, term in enumerate(terms):
        design[term.count("age"), at] = np.prod([values[f.upper()] for f in term if f != "age"])
    return design


def probability_table(text: str, path: Path) -> Table:
    """A probability file as a wide table, without its standard errors."""
    text = re.sub(r"(?im)^#\s*(?=Age\s+p1-1)", "", re.sub(r"\([^()\n]*\)", " ", text))
    return text_table(split(re.sub(r"(?m)^#.*", "", text), path.name), path.name, path)


def probability_step(path: Path, options: Options) -> tuple[float, str]:
    """The step in years, which a probability file does not state, and where it came from."""
    step = as_months(options.step)
    if step is not None and step <= 5:
        return step, "as given"
    stem = path.name.removeprefix("PROB_").rpartition(".")[0]
    for folder in () if step else (path.parent, path.absolute().parent.parent):
        for beside in (folder / (stem + suffix) for suffix in (".txt", ".imach")):
            if beside.is_file() and beside.name != path.name:
                text = files.decode(files.read_bytes(beside), beside.name, None)[0]
                if is_parameter_file(text):
                    months = _count(_settings(text), "stepm", beside.name, 1200)
                    return months / 12, f"as {beside.name} says"
    raise InputError(
        f"{path.name} does not say how long a step its probabilities are for. Give IMaCh's stepm "
        f"in years with {option('step')}, such as 0.5 for 6 months, or keep its parameter file "
        "beside it."
    )


def at_every_step(yearly: Model, name: str, step: float, origin: str, options: Options) -> Model:
    """IMaCh prints one step's probabilities for each whole age. Its log-odds are lines in age."""
    ages = even_ages(yearly.ages[0], yearly.ages[-1], step)
    logs = np.log(np.maximum(yearly.P, 1e-300)).reshape(len(yearly.ages), -1)
    odds = np.exp([np.interp(ages, yearly.ages, column) for column in logs.T]).T
    odds = np.where(odds > 1e-200, odds, 0).reshape(len(ages), *yearly.P.shape[1:])
    odds += (odds.sum(axis=2, keepdims=True) == 0) * np.eye(*odds.shape[1:])
    note = (
        f"Read {name} as IMaCh probabilities: living states {quoted(yearly.states)}; absorbing "
        f"{quoted(yearly.absorbing)}; ages {ages[0]:g} to {ages[-1]:g} in steps of {step * 12:g} "
        f"months ({origin}), with log-odds interpolated between the printed ages."
    )
    return yearly.replace(
        P=odds / odds.sum(axis=2, keepdims=True), ages=ages, step=step, last_age=options.last_age,
        notes=(note, *yearly.notes[1:]),
    )  # fmt: skip


def yearly_options(options: Options) -> Options:
    """The options under which a probability file's own rows are read."""
    return replace(options, step=None, last_age="truncate", rates=False, orientation=None)
