"""SOURCE and the options that say how to read it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated

import typer

from ..inputs.mixing import mixed_columns
from ..inputs.options import VALUE_OPTIONS, Options
from ..inputs.source import load
from ..inputs.studies.study import Study
from ..model.support.errors import InputError, quoted, warn
from ..reports.analyses.options import Option
from .parsing import (
    Text,
    Texts,
    assignments,
    file_options,
    listed,
    parse_age_range,
    parse_count,
    parse_frailty,
    parse_sample_size,
    parse_shares,
    parse_start,
    parse_step,
)
from .streams import input_file
from .usage import watch

# The options that a study's fields carry. The readers answer for the rest of `Options`.
_IN_STUDY = {
    "start": ["start"],
    "start_age": ["start_age"],
    "timing": ["timing"],
    "healthy": ["healthy"],
    "measures": ["healthy", "timing"],
    "observed_prevalence": ["prevalence"],
    "sample_size": ["sample_size"],
    "pooled": ["pooled"],
}


def study_option(flag: str, metavar: str, help: str) -> Option:
    """An option that says what is studied."""
    return Option(flag, help, metavar, heading="What to study")


def _reading(flag: str, metavar: str | None, help: str) -> Option:
    return Option(flag, help, metavar, heading="How to read a table")


By = Annotated[Texts, study_option("--by", "COLUMNS", "Run every population, as in sex,year.")]
Mix = Annotated[
    Texts, study_option("--mix", "COLUMNS", "Mix these populations in one cohort, with --shares.")
]
Shares = Annotated[
    Text,
    study_option(
        "--shares", "SHARES", "As in low=0.4,high=0.6, or a COLUMN or FILE:COLUMN of their sizes."
    ),
]
Healthy = Annotated[
    Texts, study_option("--healthy", "STATE", "Measure healthy, unhealthy and total years.")
]
Start = Annotated[
    Text, study_option("--start", "START", "A state, stable, or shares as in H=0.9,U=0.1.")
]
StartAge = Annotated[float | None, study_option("--start-age", "AGE", "By default the first.")]
Timing = Annotated[
    Text,
    study_option("--timing", "RULE", "start, end or mid (the default: the half-cycle correction)."),
]
LastAge = Annotated[Text, study_option("--last-age", "RULE", "close, open, truncate or drop.")]
Extrapolate = Annotated[
    float | None, study_option("--extrapolate", "AGE", "Continue the old ages up to this age.")
]
Refine = Annotated[Text, study_option("--refine", "STEP", "Cut wide age groups into such steps.")]
At = Annotated[Texts, study_option("--at", "NAME=VALUE", "For a fit: the value of a covariate.")]
Pooled = Annotated[
    bool | None,
    Option(
        "--pooled/--no-pooled",
        "--sample-size counts the people behind all ages together, or those at each age.",
    ),
]
Against = Annotated[Text, Option("--against", "The second population, read like SOURCE.", "SOURCE")]
AgainstWhere = Annotated[
    Texts, Option("--against-where", "What differs from --where for it.", "COLUMN=VALUE")
]


@dataclass(frozen=True)
class Source:
    """SOURCE with the options that say how to read it. `studies` fills in `populations`."""

    name: str
    options: Options
    populations: list[Mapping[str, object]] = field(default_factory=list, init=False, compare=False)

    @classmethod
    def of(cls, name: str, options: Options) -> "Source":
        """With the options as they were typed."""
        for twice in options.at.keys() & {*options.where, *options.by}:
            raise InputError(f"--at and --where or --by both choose {twice!r}. Keep one of them.")
        return cls(name, mixed_columns(options, name))

    def studies(self, pooled: bool | None = None) -> list[Study]:
        """A study for each population."""
        return self.watched(load(input_file(self.name), self.options), pooled)

    def watched(self, studies: list[Study], pooled: bool | None = None) -> list[Study]:
        """Its studies, each of which counts an option as used when its field is read."""
        self.populations[:] = [study.population for study in studies]
        if pooled is not None:
            studies = [replace(study, pooled=pooled) for study in studies]
        in_study = dict(_IN_STUDY)
        if self.options.start_age == studies[0].model.ages[0] and self.options.prevalence:
            del in_study["start_age"]  # A prevalence that begins late has made it the first age.
        if len(studies[0].model.states) == 1:
            in_study["measures"] = [*in_study["measures"], "prevalence"]
        return [watch(study, in_study) for study in studies]

    def study(self, why: str, pooled: bool | None = None) -> Study:
        """The only study."""
        first, *others = self.studies(pooled)
        if others:
            raise InputError(f"{why} takes one population. Choose it with --where, without --by.")
        return first

    def second_population(self, against: Text, where: Texts) -> Study | None:
        """The study that --against and --against-where name."""
        if against is None and not where:
            return None
        chosen = {**self.options.where, **assignments("--against-where", where)}
        rows = self.options.prevalence_options.get("where", {})
        if where and rows and not any(isinstance(label, Mapping) for label in rows.values()):
            warn(
                f"Both populations keep the prevalence's rows for one {quoted(rows)}. If that "
                "tells them apart, give --prevalence-option join=COLUMN=OURS:THEIRS,... instead."
            )
        return Source(against or self.name, replace(self.options, where=chosen)).study("--against")


def source(
    name: Annotated[
        str,
        typer.Argument(
            metavar="SOURCE",
            help="A table (- for standard input), a study file, a saved fit or an example.",
        ),
    ],
    where: Annotated[Texts, study_option("--where", "COLUMN=VALUE", "Choose a population.")] = None,
    by: By = None,
    mix: Mix = None,
    shares: Shares = None,
    frailty: Annotated[
        Text,
        study_option(
            "--frailty", "VARIANCE", "Of a gamma factor on each person's risks; or lognormal=0.3."
        ),
    ] = None,
    frailty_on: Annotated[
        Texts, study_option("--frailty-on", "FROM->TO", "Its transitions; by default all deaths.")
    ] = None,
    frailty_until: Annotated[
        float | None,
        study_option("--frailty-until", "AGE", "For frailty, close an open last age at this age."),
    ] = None,
    at: At = None,
    healthy: Healthy = None,
    prevalence: Annotated[
        Text,
        study_option("--prevalence", "COLUMN|FILE", "The share unhealthy by age; or FILE:COLUMN."),
    ] = None,
    sample_size: Annotated[
        Text,
        study_option(
            "--sample-size",
            "N|COLUMN",
            "The people surveyed in each age group; or those at risk, as in H=500,U=80 "
            "(in continuous time, person-time).",
        ),
    ] = None,
    start: Start = None,
    start_age: StartAge = None,
    timing: Timing = None,
    time: Annotated[
        Text,
        study_option(
            "--time", "KIND", "continuous, or discrete: in steps, whose length --step may set."
        ),
    ] = None,
    accuracy: Annotated[
        float | None,
        study_option(
            "--accuracy", "ERROR", "The relative error allowed in following curves of age."
        ),
    ] = None,
    last_age: LastAge = None,
    extrapolate: Extrapolate = None,
    refine: Refine = None,
    sheet: Annotated[Text, _reading("--sheet", "SHEET", "A name, or a number from 1.")] = None,
    cells: Annotated[
        Text, _reading("--cells", "RANGE|ROW", "A range such as B4:F90, or the header's row.")
    ] = None,
    columns: Annotated[
        Texts, _reading("--columns", "ROLE=COLUMN", "Name a column: age, from, to, p, qx, H->U...")
    ] = None,
    layout: Annotated[
        Text, _reading("--layout", "KIND", "wide, long, matrix or life-table.")
    ] = None,
    rates: Annotated[
        bool | None,
        _reading("--rates/--no-rates", None, "The table holds rates, or probabilities."),
    ] = None,
    per: Annotated[
        Text, _reading("--per", "N", "100 for percentages, 100000 or any scale.")
    ] = None,
    ages: Annotated[Text, _reading("--ages", "FROM-TO", "Use only these ages.")] = None,
    step: Annotated[
        Text, _reading("--step", "LENGTH", "If the table does not tell; see also --time.")
    ] = None,
    uneven: Annotated[bool, _reading("--uneven", None, "Uneven steps are meant.")] = False,
    absorbing: Annotated[Texts, _reading("--absorbing", "STATE", "A state that ends life.")] = None,
    orientation: Annotated[
        Text, _reading("--orientation", "SIDE", "A matrix has its origins in rows, or columns.")
    ] = None,
    encoding: Annotated[Text, _reading("--encoding", "NAME", "Such as cp1250.")] = None,
    decimal: Annotated[Text, _reading("--decimal", "MARK", "The decimal mark: . or ,")] = None,
    prevalence_option: Annotated[
        Texts,
        _reading(
            "--prevalence-option",
            "NAME=VALUE",
            "For that file, as in per=100, where=sex=F, sheet=2 or join=sex=female:2,male:1.",
        ),
    ] = None,
    sample_size_option: Annotated[
        Texts, _reading("--sample-size-option", "NAME=VALUE", "The same for a file of sizes.")
    ] = None,
) -> Source:
    """Gather the options."""
    distribution, variance = parse_frailty(frailty)
    options = Options(
        where=assignments("--where", where), by=listed(by), at=assignments("--at", at),
        healthy=listed(healthy), mix=listed(mix), shares=parse_shares(shares),
        frailty=variance, frailty_distribution=distribution, frailty_on=listed(frailty_on),
        frailty_until=frailty_until,
        prevalence=prevalence and input_file(prevalence), start=parse_start(start),
        start_age=start_age, timing=timing, time=time, accuracy=accuracy,
        last_age=last_age, extrapolate=extrapolate, refine=parse_step(refine, "--refine"),
        sheet=sheet, cells=cells,
        columns=assignments("--columns", columns), layout=layout,
        rates=rates, per=None if per is None else parse_count("--per", per),
        ages=parse_age_range(ages), step=parse_step(step), uneven=uneven,
        absorbing=listed(absorbing), orientation=orientation, encoding=encoding, decimal=decimal,
        sample_size=parse_sample_size(sample_size and input_file(sample_size)),
        prevalence_options=file_options("--prevalence-option", prevalence_option, VALUE_OPTIONS),
        sample_size_options=file_options("--sample-size-option", sample_size_option, VALUE_OPTIONS),
    )  # fmt: skip
    if prevalence_option and not prevalence:
        raise InputError("--prevalence-option describes a prevalence. Name it with --prevalence.")
    if sample_size_option and not isinstance(options.sample_size, str):
        raise InputError("--sample-size-option describes a table. Name it with --sample-size.")
    return Source.of(name, options)
