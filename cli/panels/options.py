"""The options that say how a panel is read and fitted, and which of its models is studied."""

import re
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...inputs.options import Options
from ...model.support.errors import InputError
from ...reports.analyses.options import Option
from ..parsing import (
    Text,
    Texts,
    assignments,
    listed,
    parse_age_range,
    parse_shares,
    parse_start,
    parse_step,
)
from ..source import (
    At,
    By,
    Extrapolate,
    Healthy,
    LastAge,
    Mix,
    Refine,
    Shares,
    Source,
    Start,
    StartAge,
    Timing,
    study_option,
)

if TYPE_CHECKING:
    from ...inputs.studies.keys import PanelKeys

_OF_A_TRANSITION = re.compile(
    r"\s*([^~]*->[^~]*|others\s*)~(.*)|\s*([^=]*->[^=]*|others\s*)=(.*)", re.S
)


def _reading(flag: str, metavar: str, help: str) -> Option:
    return Option(flag, help, metavar, heading="How to read the panel")


def _fitting(flag: str, metavar: str | None, help: str) -> Option:
    return Option(flag, help, metavar, heading="What to fit")


@dataclass(frozen=True)
class Fitting:
    """The keys of a panel that no other command has as options. None leaves the default."""

    estimator: Annotated[
        Text, _fitting("--estimator", "NAME", "logits (the default), or rates in continuous time.")
    ] = None
    formula: Annotated[
        Texts,
        _fitting(
            "--formula",
            "TERMS",
            "As in 'age + sex'; by default age. Repeat it for a transition's own: 'U->H ~ 1'.",
        ),
    ] = None
    transitions: Annotated[
        Texts,
        _fitting("--transitions", "A->B,...", "Those that can happen; by default those seen."),
    ] = None
    gaps: Annotated[
        Text, _fitting("--gaps", "RULE", "bridge, or drop to use only interviews one step apart.")
    ] = None
    shared_slopes: Annotated[
        bool | None, _fitting("--pooled", None, "The origins share their slopes, as in dtms.")
    ] = None
    interval_deaths: Annotated[
        bool | None,
        _fitting("--interval-deaths", None, "Deaths are not dated, but found at the next wave."),
    ] = None
    hold_age: Annotated[
        bool | None, _fitting("--hold-age", None, "Rates hold age between interviews, as in msm.")
    ] = None
    states: Annotated[
        Texts, _reading("--states", "STATES", "The living states in order: H,U, or H=0,U=1,2.")
    ] = None
    absorbing: Annotated[
        Texts, _reading("--absorbing", "STATES", "Those that end a life: 3, or dead=8,9.")
    ] = None
    unknown: Annotated[Texts, _reading("--unknown", "CODES", "Alive, in an unknown state.")] = None
    missing: Annotated[Texts, _reading("--missing", "CODES", "Codes that tell nothing.")] = None
    follow_up: Annotated[
        Text,
        _reading("--follow-up", "END", "The date, year or age through which deaths are known."),
    ] = None
    dates: Annotated[Text, _reading("--dates", "ORDER", "day-first or month-first.")] = None

    def keys(self, file: str) -> "PanelKeys":
        """As a study file would give them."""
        from ...inputs.studies.keys import PanelKeys, parse  # pydantic is slow to load.

        given: dict[str, Any] = {each.name: getattr(self, each.name) for each in fields(self)}
        given = {name: value for name, value in given.items() if value not in (None, [])}
        for name in given.keys() & {"transitions", "unknown", "missing"}:
            given[name] = list(listed(given[name]))
        for name in given.keys() & {"states", "absorbing"}:
            given[name] = _codes(f"--{name}", given[name])
        if "formula" in given:
            given["formula"] = _formulas(given["formula"])
        if given.pop("shared_slopes", False):
            given["pooled"] = True
        if given.pop("interval_deaths", False):
            given["exact_deaths"] = False
        return parse(PanelKeys, {"kind": "panel", "file": file, **given})


def _codes(flag: str, texts: list[str]) -> list[str] | dict[str, list[str]]:
    """States, or states with their codes. A code without a name belongs to the name before it."""
    if not any("=" in text for text in texts):
        return list(listed(texts))
    found: dict[str, list[str]] = {}
    for text in texts:
        state = None
        for item in listed(text):
            name, equals, code = (part.strip() for part in item.rpartition("="))
            if equals and not (name and code):
                raise InputError(f"{flag} takes STATE or STATE=CODE,CODE, not {item!r}.")
            state = name if equals else state
            found.setdefault(state or code, []).append(code)
    return found


def _formulas(texts: list[str]) -> str | dict[str, str]:
    found: dict[str, str] = {}
    for text in texts:
        own = _OF_A_TRANSITION.fullmatch(text)
        key, terms = (own[1] or own[3], own[2] or own[4] or "") if own else ("others", text)
        if found.setdefault(key.strip(), terms.strip()) != terms.strip():
            raise InputError(
                f"--formula is given twice for {key.strip()!r}. Join terms as in 'age + sex', or "
                "name a transition as in 'U->H ~ 1'."
            )
    return found["others"] if list(found) == ["others"] else found


def panel_source(
    name: Annotated[
        str,
        typer.Argument(
            metavar="FILE", help="Interviews (- for standard input), a saved fit or a study file."
        ),
    ],
    columns: Annotated[
        Texts,
        _reading(
            "--columns",
            "ROLE=COLUMN",
            "For person, state, age, date, birth, death, weight, cluster, stratum... As in "
            "state=r{wave}adl; weight= for none.",
        ),
    ] = None,
    sheet: Annotated[Text, _reading("--sheet", "SHEET", "A name, or a number from 1.")] = None,
    cells: Annotated[
        Text, _reading("--cells", "RANGE|ROW", "A range such as B4:F90, or the header's row.")
    ] = None,
    encoding: Annotated[Text, _reading("--encoding", "NAME", "Such as cp1250.")] = None,
    decimal: Annotated[Text, _reading("--decimal", "MARK", "The decimal mark: . or ,")] = None,
    step: Annotated[
        Text, _fitting("--step", "LENGTH", "The step of the logits: 1 by default, 1/12 for months.")
    ] = None,
    at: At = None,
    where: Annotated[
        Texts,
        study_option("--where", "COLUMN=VALUE", "Fit only these rows; in the formula, as --at."),
    ] = None,
    by: By = None,
    mix: Mix = None,
    shares: Shares = None,
    ages: Annotated[
        Text, study_option("--ages", "FROM-TO", "The model's ages; by default the youngest to 120.")
    ] = None,
    healthy: Healthy = None,
    start: Start = None,
    start_age: StartAge = None,
    timing: Timing = None,
    last_age: LastAge = None,
    extrapolate: Extrapolate = None,
    refine: Refine = None,
) -> Source:
    """Gather the options."""
    options = Options(
        where=assignments("--where", where), by=listed(by), at=assignments("--at", at),
        healthy=listed(healthy), start=parse_start(start), start_age=start_age, timing=timing,
        last_age=last_age, extrapolate=extrapolate, refine=parse_step(refine, "--refine"),
        sheet=sheet, cells=cells,
        columns=assignments("--columns", columns), mix=listed(mix), shares=parse_shares(shares),
        ages=parse_age_range(ages), step=parse_step(step), encoding=encoding, decimal=decimal,
    )  # fmt: skip
    return Source.of(name, options)
