"""Options that several commands share, and their text turned into values."""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from ..inputs.options import Options
from ..inputs.source import load
from ..inputs.studies.study import Study
from ..model.start import Start
from ..model.support import checks
from ..model.support.errors import InputError, warn
from ..model.support.running import choose_seed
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
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(\.\d{3})+")


def option(*flags: str, help: str, metavar: str | None = None, panel: str | None = None) -> Any:
    """A command-line option."""
    return typer.Option(*flags, help=help, metavar=metavar, rich_help_panel=panel)


def _study(flag: str, metavar: str, help: str) -> Any:
    return option(flag, help=help, metavar=metavar, panel="What to study")


def _reading(flag: str, metavar: str | None, help: str) -> Any:
    return option(flag, help=help, metavar=metavar, panel="How to read a table")


Text = str | None
Texts = list[str] | None
Lives = Annotated[str, option("-n", metavar="N", help="The number of lives, such as 1e6.")]
Seed = Annotated[int | None, option("--seed", help="By default one is picked and reported.")]
Threads = Annotated[int | None, option("--threads", help="By default all processors.")]
Alpha = Annotated[float, option("--alpha", help="The false-alarm rate of all tests together.")]
Pair = Annotated[
    Text,
    option("--pair", metavar="A,B", help="The two measures to take; by default the first two."),
]
Grid = Annotated[
    float | None, option("--grid", help="Round each step's value to this, if it is on no lattice.")
]
Pooled = Annotated[
    bool | None,
    option(
        "--pooled/--no-pooled",
        help="--sample-size counts the people behind all ages together, or those at each age.",
    ),
]
Figure = Annotated[
    Path | None, option("--figure", metavar="FILE", help="Also draw it, as .svg, .pdf or .png.")
]


@dataclass(frozen=True)
class Simulation:
    """The options of a command that simulates only in some runs."""

    n: Lives = "1e6"
    seed: Seed = None
    threads: Threads = None

    def arguments(self) -> dict[str, Any]:
        return {"n": parse_lives(self.n), **seeded(self.seed, self.threads)}


def seeded(seed: int | None, threads: int | None) -> dict[str, Any]:
    """One seed for all populations, so that one option repeats the whole table."""
    return {"seed": choose_seed(seed), "threads": threads}


@dataclass(frozen=True)
class Source:
    """SOURCE with the options that say how to read it."""

    name: str
    options: Options

    def studies(self, pooled: bool | None = None) -> list[Study]:
        """A study for each population, which counts an option as used when its field is read."""
        studies = load(input_file(self.name), self.options)
        if pooled is not None:
            studies = [replace(study, pooled=pooled) for study in studies]
        in_study = dict(_IN_STUDY)
        if len(studies[0].model.states) == 1:
            in_study["measures"] = [*in_study["measures"], "prevalence"]
        return [watch(study, in_study) for study in studies]

    def study(self, why: str) -> Study:
        """The only study."""
        first, *others = self.studies()
        if others:
            raise InputError(f"{why} takes one population. Choose it with --where, without --by.")
        return first


def source(
    name: Annotated[
        str,
        typer.Argument(
            metavar="SOURCE", help="A table (- for standard input), a study file or an example."
        ),
    ],
    where: Annotated[Texts, _study("--where", "COLUMN=VALUE", "Choose a population.")] = None,
    by: Annotated[Texts, _study("--by", "COLUMNS", "Run every population, as in sex,year.")] = None,
    healthy: Annotated[
        Texts, _study("--healthy", "STATE", "Measure healthy, unhealthy and total years.")
    ] = None,
    prevalence: Annotated[
        Text, _study("--prevalence", "COLUMN|FILE", "The share unhealthy by age; or FILE:COLUMN.")
    ] = None,
    sample_size: Annotated[
        Text,
        _study(
            "--sample-size",
            "N|COLUMN",
            "The people surveyed in each age group; or those at risk, as in H=500,U=80.",
        ),
    ] = None,
    start: Annotated[
        Text, _study("--start", "START", "A state, stable, or shares as in H=0.9,U=0.1.")
    ] = None,
    start_age: Annotated[
        float | None, _study("--start-age", "AGE", "By default the first.")
    ] = None,
    timing: Annotated[Text, _study("--timing", "RULE", "start, mid (the default) or end.")] = None,
    last_age: Annotated[
        Text, _study("--last-age", "RULE", "close, open, truncate or drop.")
    ] = None,
    sheet: Annotated[Text, _reading("--sheet", "SHEET", "A name, or a number from 1.")] = None,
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
    per: Annotated[Text, _reading("--per", "N", "100 for percentages, or 1000.")] = None,
    ages: Annotated[Text, _reading("--ages", "FROM-TO", "Use only these ages.")] = None,
    step: Annotated[
        float | None, _reading("--step", "LENGTH", "If the table does not tell.")
    ] = None,
    uneven: Annotated[bool, _reading("--uneven", None, "Uneven steps are meant.")] = False,
    absorbing: Annotated[Texts, _reading("--absorbing", "STATE", "A state that ends life.")] = None,
    orientation: Annotated[
        Text, _reading("--orientation", "SIDE", "A matrix has its origins in rows, or columns.")
    ] = None,
    encoding: Annotated[Text, _reading("--encoding", "NAME", "Such as cp1250.")] = None,
    decimal: Annotated[Text, _reading("--decimal", "MARK", "The decimal mark: . or ,")] = None,
) -> Source:
    """Gather the options."""
    options = Options(
        where=assignments("--where", where), by=listed(by), healthy=listed(healthy),
        prevalence=prevalence and input_file(prevalence), start=parse_start(start),
        start_age=start_age, timing=timing,
        last_age=last_age, sheet=sheet, columns=assignments("--columns", columns), layout=layout,
        rates=rates, per=None if per is None else parse_count("--per", per),
        ages=_age_range(ages), step=step, uneven=uneven,
        absorbing=listed(absorbing), orientation=orientation, encoding=encoding, decimal=decimal,
        sample_size=_sample_size(sample_size),
    )  # fmt: skip
    return Source(name, options)


def gathering(command: Callable[..., None], **groups: Callable[..., object]) -> Callable[..., None]:
    """Replace each parameter that is named in `groups` by the options of what is given for it.

    That is a dataclass of options, or a function that makes one. The command gets it watched.
    """
    own = inspect.signature(command).parameters
    shared = {name: inspect.signature(groups[name]).parameters for name in groups if name in own}

    @wraps(command)
    def run(**given: Any) -> None:
        built = {n: groups[n](**{key: given.pop(key) for key in shared[n]}) for n in shared}
        command(**{name: watch(group) for name, group in built.items()}, **given)

    options = [p for p in own.values() if p.name not in shared]
    options += [p for each in shared.values() for p in each.values()]
    vars(run)["__signature__"] = inspect.Signature(
        [p.replace(kind=p.KEYWORD_ONLY) for p in options]
    )
    run.__annotations__ = {p.name: p.annotation for p in options}
    return run


def listed(values: Texts | str) -> tuple[str, ...]:
    r"""Names from an option that is repeated, or separated by commas. `\,` is a plain comma."""
    texts = [values] if isinstance(values, str) else values or []
    names = (name for text in texts for name in text.replace("\\,", "\0").split(","))
    return tuple(name.replace("\0", ",").strip() for name in names if name.strip())


def assignments(flag: str, values: Texts) -> dict[str, str]:
    """KEY=VALUE pairs from an option that is repeated, or separated by commas."""
    found: dict[str, str] = {}
    for text in values or []:
        several = text.count("=") > 1 and all("=" in item for item in listed(text))
        for item in listed(text) if several else [text]:
            key, equals, value = (part.strip() for part in item.partition("="))
            if not equals:
                raise InputError(f"{flag} takes NAME=VALUE, and {item!r} has no '='.")
            if found.setdefault(key, value) != value:
                raise InputError(f"{flag} gives {key!r} two values. Give it one.")
    return found


def parse_number(flag: str, text: str) -> float:
    """A number, which may be written 1e6, 1_000_000 or 1,000,000."""
    groups = text.split(",")
    try:
        return float("".join(groups) if all(len(group) == 3 for group in groups[1:]) else text)
    except ValueError:
        raise InputError(f"{flag} takes a number, not {text!r}.") from None


def parse_count(flag: str, text: str) -> float:
    """A number that has no fraction, so that the points in 1.000.000 can only set off thousands."""
    if not _THOUSANDS.fullmatch(text.strip()):
        return parse_number(flag, text)
    digits = text.strip().replace(".", "")
    warn(f"{flag} {text} is read as {digits}. Write it without points to leave no doubt.")
    return float(digits)


def parse_lives(text: str) -> int:
    """The value of -n."""
    return checks.whole("n, the number of lives (-n),", parse_count("-n", text), 1)


def parse_start(text: Text) -> Start:
    """A state, "stable", or shares: H=0.9,U=0.1, or H@50=0.5,H@60=0.5 to mix ages."""
    if text is None or "=" not in text:
        return text
    shares: list[tuple[object, float]] = []
    for key, share in assignments("--start", list(listed(text))).items():
        state, at, age = key.rpartition("@")
        where = (parse_number("The age in --start", age), state) if at else key
        shares.append((where, parse_number("A share in --start", share)))
    return checks.keyed("--start", shares)


def _sample_size(text: Text) -> float | dict[str, float] | str | None:
    if text is not None and "=" in text:
        sizes = assignments("--sample-size", [text]).items()
        return {state: _people(size) for state, size in sizes}
    try:
        return None if text is None else _people(text)
    except InputError:  # It names a column.
        return text


def _people(text: str) -> float:
    """An effective sample size may have a fraction, so a point in it stays a decimal point."""
    size = parse_number("--sample-size", text)
    if _THOUSANDS.fullmatch(text):
        warn(
            f"--sample-size {text} is read as {size:g}. If the point sets off thousands, write "
            f"{text.replace('.', '')}."
        )
    return size


def _age_range(text: Text) -> tuple[float, float] | None:
    if text is None:
        return None
    ends = text.replace(",", "-").replace(":", "-").split("-")
    if len(ends) != 2:
        raise InputError(f"--ages takes two ages, as in 50-100, not {text!r}.")
    return parse_number("--ages", ends[0]), parse_number("--ages", ends[1])
