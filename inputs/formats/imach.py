"""The parameter and probability files that IMaCh writes."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...model.build.logits import Logits
from ...model.chain import Model, last_age_rule
from ...model.estimate import with_model
from ...model.support import checks
from ...model.support.errors import InputError, quoted, unknown
from ...model.support.types import Floats, LastAge
from ..options import Options, option
from ..tables import files
from ..tables.ages import age_range, as_months, even_ages
from ..tables.cells import is_not_finite, number
from ..tables.delimited import split
from ..tables.reading import text_table
from ..tables.table import Table

_AGES = (50.0, 150.0)
_REFIT = "Fit it again in IMaCh, with other first guesses, a longer stepm or fewer covariates."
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
    last_age: LastAge | None = None,
) -> Logits:
    r"""The coefficients and covariance in the parameter file that IMaCh writes after a fit.

    Args:
        path: The parameter file, whose name IMaCh begins with r.
        where: The value of each covariate in the model, such as `{"V1": 1}`.
        ages: The first and the last age at which a step begins.
        last_age: What happens at the last age: "close", "open", "truncate" or "drop", as in
            `Model`.

    Returns:
        The coefficients for those covariates, and their `model` with the states "1", "2" and so on,
        in steps of IMaCh's stepm.

    Raises:
        InputError: If the file is not a complete parameter file, holds first guesses or a fit that
            did not converge, or a covariate has no value.

    Examples:
        >>> import pathlib, mcwr
        >>> text = "stepm=12 nlstate=1 ndeath=1 mle=0\nmodel=1+age+V1\n12 -9.0 0.1 -0.5"
        >>> _ = pathlib.Path("rfit.txt").write_text(text)
        >>> mcwr.read_imach("rfit.txt", where={"V1": 1}).coefficients["1", "2"].tolist()
        [-9.5, 0.1]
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
    transitions = [(i, j) for i in states[:living] for j in states if i != j]
    terms = design.shape[1]
    rows = _numeric_rows(text)
    if len(rows) < len(transitions):
        raise InputError(
            f"{name} ends before its {len(transitions)} rows of coefficients. Restore it."
        )
    _require_converged(name, rows[: len(transitions)], "a coefficient", _REFIT)
    flat = [
        _row(name, *rows[at], "".join(transition), terms)
        for at, transition in enumerate(transitions)
    ]
    size = len(transitions) * terms
    matrix = np.zeros((size, size))
    # The scales, one row for each transition, lie between the coefficients and their covariance.
    if triangle := rows[2 * len(transitions) :][:size]:
        if len(triangle) < size:
            raise InputError(f"The covariance in {name} ends at line {rows[-1][0]}. Restore it.")
        _require_converged(
            name, triangle, "the covariance of the coefficients",
            f"{_REFIT} To use the coefficients alone, delete lines {triangle[0][0]} to "
            f"{triangle[-1][0]}.",
        )  # fmt: skip
        for at, (line, cells) in enumerate(triangle):
            label = "".join(transitions[at // terms]) + str(at % terms + 1)
            matrix[at, : at + 1] = matrix[: at + 1, at] = _row(name, line, cells, label, at + 1)
    spread = np.kron(np.eye(len(transitions)), design)
    ages = even_ages(*(age_range(options) if options.ages else _AGES), months / 12)
    logits = Logits(
        {transition: design @ values for transition, values in zip(transitions, flat, strict=True)},
        ages=ages, step=months / 12, states=states[:living], absorbing=states[living:],
        last_age=last_age_rule(options.last_age),
        covariance=spread @ matrix @ spread.T if matrix.any() else None,
    )  # fmt: skip
    note = (
        f"Read {name} as IMaCh coefficients: living states {quoted(states[:living])}; absorbing "
        f"{quoted(states[living:])}; ages {ages[0]:g} to {ages[-1]:g} in steps of {months} months."
    )
    return with_model(logits, logits.model.replace(notes=(note,)))


def _require_converged(
    name: str, rows: Iterable[tuple[int, list[str]]], what: str, advice: str
) -> None:
    """Refuse numbered rows in which IMaCh printed the result of a failed calculation."""
    for line, cells in rows:
        for cell in cells:
            if is_not_finite(cell) or abs(number(cell, ".") or 0) > 1e100:
                raise InputError(
                    f"The fit in {name} did not converge: on line {line}, IMaCh wrote {cell} for "
                    f"{what}, which it could not compute. {advice}"
                )


def _numeric_rows(text: str) -> list[tuple[int, list[str]]]:
    """The lines that begin with a digit, each with its number and its cells."""
    lines = enumerate(text.splitlines(), start=1)
    return [(line, row.split()) for line, row in lines if re.match(r"\s*\d", row)]


def _row(name: str, line: int, cells: list[str], label: str, count: int) -> Floats:
    """The numbers after a label, which IMaCh writes as "12" or as "1 2"."""
    values = [number(cell, ".") for cell in cells[-count:]]
    if "".join(cells[:-count]) != label or None in values:
        raise InputError(
            f"Line {line} of {name} should hold the label {label} and {count} numbers. "
            "Give the file as IMaCh wrote it."
        )
    return np.array(values, dtype=np.float64)


def _design(formula: str, name: str, where: Mapping[str, object]) -> Floats:
    """The matrix that turns a transition's coefficients into those of 1, age and age squared."""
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


def probability_table(text: str, path: Path, options: Options) -> Table:
    """A probability file as a wide table, without its standard errors."""
    text = re.sub(r"\((?:[^()\n]|\(\w*\))*\)", " ", text)
    first, last = age_range(options) if options.ages else (-np.inf, np.inf)
    used = [row for row in _numeric_rows(text) if first <= (number(row[1][0], ".") or 0) <= last]
    _require_converged(path.name, used, "a transition probability", _REFIT)
    text = re.sub(r"(?im)^#\s*(?=Age\s+p1-1)", "", text)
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


def at_every_step(
    yearly: Model, name: str, step: float, step_source: str, options: Options
) -> Model:
    """IMaCh prints one step's probabilities for each whole age. Its log-odds are lines in age."""
    ages = even_ages(yearly.ages[0], yearly.ages[-1], step)
    logs = np.log(np.maximum(yearly.P, 1e-300)).reshape(len(yearly.ages), -1)
    odds = np.exp([np.interp(ages, yearly.ages, column) for column in logs.T]).T
    odds = np.where(odds > 1e-200, odds, 0).reshape(len(ages), *yearly.P.shape[1:])
    odds += (odds.sum(axis=2, keepdims=True) == 0) * np.eye(*odds.shape[1:])
    note = (
        f"Read {name} as IMaCh probabilities: living states {quoted(yearly.states)}; absorbing "
        f"{quoted(yearly.absorbing)}; ages {ages[0]:g} to {ages[-1]:g} in steps of {step * 12:g} "
        f"months ({step_source}), with log-odds interpolated between the printed ages."
    )
    return yearly.replace(
        P=odds / odds.sum(axis=2, keepdims=True), ages=ages, step=step, last_age=options.last_age,
        notes=(note, *yearly.notes[1:]),
    )  # fmt: skip


def yearly_options(options: Options) -> Options:
    """The options under which a probability file's own rows are read."""
    return replace(options, step=None, last_age="truncate", rates=False, orientation=None)
