"""`report`: from a study to one page that can be sent to a co-author."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ... import compare
from ...inputs.output.writing import Location, atomic, make_folder, require_writable
from ...inputs.studies.study import Study
from ...microsim.runner import Run
from ...model.chain import Model
from ...model.rewards.algebra import Measures
from ...model.rewards.kinds import resolve_measures
from ...model.start import Start
from ...model.support import checks
from ...model.support.errors import InputError, warn
from ...model.support.progress import track
from ..figures.canvas import figure_format
from . import sections_compared as compared
from . import sections_exact as exact
from .blocks import Section
from .case import Case
from .html import render, reproduction, save_files, tables_of

_WORST_FIRST = ("fail", "inconclusive", "pass")
_HEADLINES = {
    "pass": "{} agree with the exact values",
    "fail": "{} do not agree with the exact values",
    "inconclusive": "{} neither confirm nor contradict the exact values",
}
_OTHER_FORMATS = (
    ".pdf", ".docx", ".odt", ".pptx", ".png", ".jpg", ".jpeg", ".svg", ".csv", ".tsv", ".json",
    ".xlsx", ".ods", ".gz", ".zip",
)  # fmt: skip

_DETAILS: dict[str, Callable[[Case], Section | None]] = {
    "the cohort": exact.cohort,
    "the model": exact.model,
    "statistics by age": exact.by_age,
    "the joint distribution": exact.joint,
    "distributions": exact.distributions,
    "variance decompositions": exact.variance,
    "the life course": exact.life_course,
    "sensitivity": exact.sensitivity,
    "parameter uncertainty": exact.uncertainty,
}


@dataclass(frozen=True, eq=False)
class Report:
    """What `reports.report` wrote.

    Attributes:
        verdict: "pass", "fail" or "inconclusive": of the outside lives if there are any, and
            otherwise of the simulator, in the population where it is worst.
        findings: The sentences with which the page opens.
        tables: The page's tables, with all their rows and digits, by name.
    """

    path: Path
    verdict: str
    findings: tuple[str, ...] = field(repr=False)
    tables: Mapping[str, pd.DataFrame] = field(repr=False)


def _studies(
    source: object, measures: Measures, start: Start, start_age: float | None
) -> list[Study]:
    given: list[Any] = list(source) if isinstance(source, list | tuple) else [source]
    if not given or not all(isinstance(each, Model | Study) for each in given):
        raise InputError(
            "A report is of a Model, a Study or a list of them. Make one with mcwr.read_study, "
            "mcwr.read_transitions or mcwr.examples.study."
        )
    studies = []
    for each in given:
        if isinstance(each, Model):
            each = Study(model=each, measures=resolve_measures(each, None))
        studies.append(
            replace(
                each,
                measures=resolve_measures(
                    each.model, each.measures if measures is None else measures
                ),
                start=each.start if start is None else start,
                start_age=each.start_age if start_age is None else start_age,
            )
        )
    return studies


def _labels(studies: Sequence[Study]) -> list[str]:
    labels = [
        ", ".join(f"{name} = {value}" for name, value in each.population.items()) or each.title
        for each in studies
    ]
    if len(set(labels)) == len(labels):
        return labels
    return [f"population {k}" for k in range(1, len(labels) + 1)]


def _title(studies: Sequence[Study]) -> str:
    if len(studies) == 1:
        return studies[0].title
    stems = {each.title.rpartition(": ")[0] if each.population else each.title for each in studies}
    stem = stems.pop() if len(stems) == 1 else ""
    return f"{stem or 'Healthy longevity'}: {len(studies)} populations"


def _require_of(case: Case, validation: compare.Validation) -> None:
    frame = validation.to_frame()
    rows = frame[(frame["statistic"] == "mean") & (frame["start"] == frame["start"].iloc[0])]
    means = case.summary.mean.reindex(rows["measure"]).to_numpy()
    if not len(rows) or not np.allclose(rows["exact"], means, rtol=1e-8):
        raise InputError(
            "validation is of another model, other measures or another start than this report. "
            "Leave it out, and the report will run its own."
        )


def _require_page(path: Location, inputs: Sequence[Location]) -> None:
    require_writable(path, inputs=inputs)
    suffix = Path(path).suffix.lower()
    if suffix in _OTHER_FORMATS:
        raise InputError(
            f"A report is an HTML page, which no program would open as {path}. End its name in "
            ".html. For a PDF, print the page from a browser; save= (--save) writes its tables and "
            "figures."
        )
    if suffix not in ("", ".html", ".htm"):
        warn(f"{path} will hold an HTML page. End its name in .html for a browser to open it.")


def _decomposition(cases: Sequence[Case], asked: Case | None) -> Section | None:
    if asked is None and len(cases) == 1:
        return None
    work = partial(compared.decomposition, cases[0], asked or cases[1])
    try:
        return cases[0].afford("the decomposition", work)
    except InputError as error:
        if asked is not None:
            raise
        cases[0].left_out.append(f"A decomposition of the first two populations. {error}")
        return None


def _verdict(
    cases: Sequence[Case], own: Sequence[compare.Validation], audit: compare.Validation | None
) -> tuple[str, str, list[str]]:
    """The verdict, its headline and the sentences behind it."""
    if audit is not None:
        beside = f"mcwr's own simulator, as a control: {own[0].sentences()[0]}"
        headline = _HEADLINES[audit.verdict].format(f"The {audit.n:,} outside lives")
        return audit.verdict, headline, [*compared.audit_sentences(cases[0], audit), beside]
    verdicts = [each.verdict for each in own]
    worst = min(verdicts, key=_WORST_FIRST.index)
    at = verdicts.index(worst)
    headline, said = _HEADLINES[worst].format(f"{own[at].n:,} simulated lives"), own[at].sentences()
    if len(own) > 1:
        tally = (
            f"{worst.upper()} in {verdicts.count(worst)} of {len(own)} populations, which share "
            f"a false-alarm rate of {100 * sum(each.alpha for each in own):.3g}%."
        )
        said = [tally] + [f"For {cases[at].label}: {said[0]}", *said[1:]] * (worst != "pass")
    return worst, headline, said


def report(
    source: Model | Study | Sequence[Study],
    path: Location,
    *,
    measures: Measures = None,
    start: Start = None,
    start_age: float | None = None,
    n: int = 1_000_000,
    seed: int | None = None,
    alpha: float = 0.01,
    lives: pd.DataFrame | None = None,
    lives_columns: Mapping[str, str] | None = None,
    lives_states: Mapping[Any, str] | None = None,
    against: Study | None = None,
    save: Location | None = None,
    figure_formats: Iterable[str] = ("svg",),
    threads: int | None = None,
    validation: compare.Validation | None = None,
    inputs: Iterable[Location] = (),
) -> Report:
    """Write one HTML file that works offline: the verdict, the findings and all behind them.

    Args:
        source: Several studies are compared and each is validated. The details are of the first.
        path: The page, or "-" for standard output. A section that would not fit in memory is
            left out of it, with a warning.
        measures, start, start_age: These replace those of every study.
        alpha: The chance of a false "fail" that is allowed, over all populations together.
        lives: Lives from another simulator. The verdict is then their audit's, for which
            `lives_columns` and `lives_states` are the `columns` and `states` of `compare.audit`.
        against: A study whose difference from the source is decomposed. By default that is the
            second population, if its model is like the first's.
        save: A folder for the tables as CSV, and the figures in each of `figure_formats`.
        validation: The first study's `compare.validate`, if it has been run already. Its number
            of lives and its seed then replace `n` and `seed`.
        inputs: Files never to overwrite, beside those that the studies were read from.
    """
    studies = _studies(source, measures, start, start_age)
    others = [] if against is None else _studies([against], measures, start, start_age)
    kinds = [figure_format(kind) for kind in checks.names("figure_formats", figure_formats)]
    columns = checks.mapping("lives_columns", lives_columns, "{'healthy': 'hle'}")
    states = checks.mapping("lives_states", lives_states, "{1: 'H', 2: 'U'}")
    if lives is None and (columns or states):
        warn("lives_columns and lives_states were not used, since there are no lives.")
    if save is None and kinds != ["svg"]:
        warn("figure_formats was not used, since save names no folder.")
    if validation is not None:
        if not isinstance(validation, compare.Validation) or validation._outside:
            raise InputError("validation must come from compare.validate. Give others as lives=.")
        n, seed = validation.n, validation.conventions.seed
    if lives is not None and len(studies) > 1:
        raise InputError("Outside lives are of one population. Choose it with where= (--where).")
    run, alpha = Run.of(n, seed, threads), checks.proportion("alpha", alpha)
    labelled = zip(studies + others, _labels(studies + others), strict=True)
    everyone = [Case(study, label, run, alpha / len(studies)) for study, label in labelled]
    cases, first = everyone[: len(studies)], everyone[0]
    if validation is not None:
        _require_of(first, validation)
    kept = [*inputs, *(file for case in everyone for file in case.study.files)]
    folder = None if save is None else make_folder(save, "save= (--save)")
    _require_page(path, kept)

    difference = _decomposition(cases, everyone[-1] if others else None)
    audit = None
    if lives is not None:
        audit = compare.audit(
            first.model, first.measures, lives, alpha=alpha, columns=columns or None,
            states=states or None, **first.starting,
        )  # fmt: skip
    own = [
        validation
        if validation is not None and case is first
        else compare.validate(
            case.model, case.measures, n=run.n, alpha=case.alpha, **case.simulating
        )
        for case in track(cases, len(cases), "Validating")
    ]
    leading = [
        None if audit is None else compared.audit(first, audit),
        compared.populations(cases, own) if len(cases) > 1 else None,
        difference,
    ]
    steps = _DETAILS | {"the tests of the simulator": partial(compared.validation, result=own[0])}
    steps |= {"convergence": compared.convergence, "methods side by side": compared.methods}
    details = [
        first.afford(f"the section on {subject}", partial(step, first))
        for subject, step in track(steps.items(), len(steps), "Computing")
    ]
    sections = [each for each in leading + details if each is not None]
    sections.append(
        reproduction(everyone, lives, alpha if len(own) > 1 else (audit or own[0]).alpha)
    )

    verdict, headline, said = _verdict(cases, own, audit)
    across, within = (
        [text for each in part if each is not None for text in each.findings]
        for part in (leading, details)
    )
    within += first.unaffordable
    page = render(
        sections, title=_title(studies), description=first.study.description,
        conventions=str(replace(first.summary.conventions, seed=run.seed)), verdict=verdict,
        headline=headline, said=said, across=across, within=within,
        subject=first.label if len(everyone) > 1 else "",
    )  # fmt: skip
    with atomic(path, inputs=kept) as temporary:
        temporary.write_text(page, encoding="utf-8")
        if folder is not None:
            save_files(sections, folder, kinds, kept)
    findings = (*said, *across, *within)
    return Report(Path(path).expanduser(), verdict, findings, tables_of(sections))
