"""The `mcwr` command. Exit status: 0 done or pass, 1 fail, 2 bad input, 3 inconclusive."""

import errno
import inspect
import math
import re
import sys
import traceback
import warnings
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from functools import partial
from typing import Annotated, Any

import typer

from .. import __version__
from ..inputs.bundled import examples
from ..inputs.output.writing import DISK_FULL, write_error
from ..model.support.errors import InputError
from ..reports.analyses.declaration import Analysis
from ..reports.analyses.exact.uncertainty import Uncertainty
from ..reports.analyses.registry import analyses, sections_of
from . import documents
from .console import command_of
from .inspection import command as inspection
from .output import output
from .outside import outside
from .panels import command as panels
from .panels.options import Fitting, panel_source
from .results import results
from .signatures import gathering
from .source import source
from .streams import note, standard_streams
from .usage import Command

_INTERNAL_ERROR = 70  # Not Python's 1, which scripts would take for a verdict of "fail".
# How a library or a thread fails to start under `ulimit -v`.
_NO_ROOM = re.compile("failed to map segment|can't start new thread|Cannot allocate memory")
# Errors about where the table is, or about what its columns hold.
_LOST = re.compile(r"[(]--(columns|cells)\b|-option (columns|cells)=|cannot be matched to its")


def _options(
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    if version:
        print(f"mcwr {__version__}")
        raise typer.Exit


def _only_listed() -> None:
    """Stands in for a command that this run does not name."""


def _order(analysis: type[Analysis[Any]]) -> tuple[str, float]:
    """Under each heading, commands are listed in the order of their details in the report."""
    places = [each.place for each in sections_of(analysis).values() if each.is_detail]
    return analysis.heading, min(places, default=math.inf)


def application(words: Collection[str] | None = None) -> typer.Typer:
    """All commands. Given the `words` of a run, only those named get options, which saves time."""
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback(
        invoke_without_command=True,
        help="Exact and simulated statistics of healthy longevity.\n\nSOURCE is a table, a study "
        f"file, a saved fit or one of the examples: {', '.join(examples.NAMES)}.",
    )(_options)

    def add(name: str, heading: str, described: object, build: Callable[[], Any]) -> None:
        command = build() if words is None or name in words else _only_listed
        help = inspect.getdoc(described)
        kind = inspection.Repeating if name == "inspect" else Command
        app.command(name, cls=kind, help=help, rich_help_panel=heading)(command)

    groups: dict[str, Any] = {
        "source": source,
        "results": results,
        "outside": outside,
        "saving": documents.Saving,
        "fitting": inspection.panel_options,
    }
    first = documents.demo, documents.init, inspection.inspect, documents.report, documents.export
    for each in first:
        add(each.__name__, "Getting started", each, partial(gathering, each, **groups))
    of_fit: dict[str, Any] = {
        "source": panel_source,
        "fitting": Fitting,
        "output": output,
        "keeping": panels.Keeping,
        "intervals": Uncertainty,
        "simulating": panels.Simulating,
    }
    add("fit", "Getting started", panels.fit, partial(gathering, panels.fit, **of_fit))
    for analysis in sorted(analyses(), key=_order):
        if analysis.command:
            add(analysis.command, analysis.heading, analysis, partial(command_of, analysis))
    return app


def _explained(error: BaseException) -> str | None:
    """The message for an error that is no fault in mcwr."""
    if isinstance(error, InputError):
        hint = "\n`mcwr inspect FILE` shows a file's cells, and how they are read."
        return str(error) + hint * bool(_LOST.search(str(error)))
    code = error.errno if isinstance(error, OSError) else None
    if isinstance(error, OSError) and code in DISK_FULL:
        return str(write_error(error.filename or "a temporary file", error))
    if isinstance(error, MemoryError) or code == errno.ENOMEM or _NO_ROOM.search(str(error)):
        return (
            "out of memory. Ask for fewer lives, measures or --threads, use longer steps, or "
            "raise any limit that ulimit or a container sets."
        )
    cause = error.__cause__ or error.__context__
    return None if cause is None or isinstance(cause, InputError) else _explained(cause)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command, and exit with its status."""
    with standard_streams(), warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: note(f"Warning: {message}")
        try:
            app = application(sys.argv[1:] if arguments is None else arguments)
            app(None if arguments is None else list(arguments), prog_name="mcwr")
        except Exception as error:
            message = _explained(error)
            with suppress(InputError):  # Standard error may be what cannot be written.
                if message is None:
                    traceback.print_exc()
                    note("This is a fault in mcwr, not in your input. Please report it.")
                else:
                    note(f"Error: {message}")
            sys.exit(_INTERNAL_ERROR if message is None else 2)
