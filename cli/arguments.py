"""Options that several commands share, and their text turned into values."""

import inspect
import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from ..inputs.options import Options
from ..inputs.source import load
from ..inputs.study import Study
from ..model import checks
from ..model.errors import InputError
from ..model.start import Start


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
Scheduler = Annotated[
    Text,
    option("--scheduler", metavar="ADDRESS", help="Simulate on this Dask scheduler's workers."),
]
Pair = Annotated[
    Text,
    option("--pair", metavar="A,B", help="The two measures to take; by default the first two."),
]
Grid = Annotated[
    float | None, option("--grid", help="Round each step's value to this, if it is on no lattice.")
]
Figure = Annotated[
    Path | None, option("--figure", metavar="FILE", help="Also draw it, as .svg, .pdf or .png.")
]


@dataclass(frozen=True)
class Source:
    """SOURCE with the options that say how to read it."""

    name: str
    options: Options

    def studies(self) -> list[Study]:
        return load(self.name, self.options)

    def study(self, why: str) -> Study:
        """The only study."""
        first, *others = self.studies()
        if others:
            raise InputError(f"{why} takes one population. Choose it with --where, without --by.")
        return first


def source(
    name: Annotated[
        str, typer.Argument(metavar="SOURCE", help="A table, a study file or an example's name.")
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
    per: Annotated[float | None, _reading("--per", "N", "100 for percentages, or 1000.")] = None,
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
        prevalence=prevalence, start=parse_start(start), start_age=start_age, timing=timing,
        last_age=last_age, sheet=sheet, columns=assignments("--columns", columns), layout=layout,
        rates=rates, per=per, ages=_age_range(ages), step=step, uneven=uneven,
        absorbing=listed(absorbing), orientation=orientation, encoding=encoding, decimal=decimal,
        sample_size=_sample_size(sample_size),
    )  # fmt: skip
    return Source(name, options)


def gathering(command: Callable[..., None], **groups: Callable[..., object]) -> Callable[..., None]:
    """Replace each parameter that is named in `groups` by the options of the function given."""
    own = inspect.signature(command).parameters
    shared = {name: inspect.signature(groups[name]).parameters for name in groups if name in own}

    @wraps(command)
    def run(**given: Any) -> None:
        built = {n: groups[n](**{key: given.pop(key) for key in shared[n]}) for n in shared}
        try:
            command(**built, **given)
            sys.stdout.flush()
        except BrokenPipeError:  # As after `| head`. Typer's status 1 would read as "fail".
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise SystemExit(141) from None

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


def parse_lives(text: str) -> int:
    """The value of -n."""
    return checks.whole("n, the number of lives (-n),", parse_number("-n", text), 1)


def parse_start(text: Text) -> Start:
    """A state, "stable", or shares: H=0.9,U=0.1, or H@50=0.5,H@60=0.5 to mix ages."""
    if text is None or "=" not in text:
        return text
    shares: dict[object, float] = {}
    for key, share in assignments("--start", list(listed(text))).items():
        state, at, age = key.rpartition("@")
        where = (parse_number("The age in --start", age), state) if at else key
        shares[where] = parse_number("A share in --start", share)
    return shares


def _sample_size(text: Text) -> float | dict[str, float] | str | None:
    if text is not None and "=" in text:
        sizes = assignments("--sample-size", [text]).items()
        return {state: parse_number("--sample-size", size) for state, size in sizes}
    try:
        return None if text is None else parse_number("--sample-size", text)
    except InputError:  # It names a column.
        return text


def _age_range(text: Text) -> tuple[float, float] | None:
    if text is None:
        return None
    ends = text.replace(",", "-").replace(":", "-").split("-")
    if len(ends) != 2:
        raise InputError(f"--ages takes two ages, as in 50-100, not {text!r}.")
    return parse_number("--ages", ends[0]), parse_number("--ages", ends[1])


@contextmanager
def executor_at(address: Text) -> Iterator[Executor | None]:
    """The workers of the Dask scheduler at `address`, if there is one."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. In the project's folder, run: pip install '.[dask]'"
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({error}). Give the address that "
            "`dask scheduler` printed."
        ) from None
    with client:
        yield client.get_executor(pure=False)
