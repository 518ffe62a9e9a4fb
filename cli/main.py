"""The `mcwr` command. Exit status: 0 done or pass, 1 fail, 2 bad input, 3 inconclusive."""

import errno
import re
import sys
import traceback
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Annotated

import typer

from .. import __version__
from ..inputs.bundled import examples
from ..inputs.output.writing import DISK_FULL, write_error
from ..model.support.errors import InputError
from .commands import documents, exact, simulated
from .options import Simulation, gathering, option, source
from .output import output
from .outside import outside
from .streams import note, standard_streams
from .usage import Command
from .workers import Workers

_INTERNAL_ERROR = 70  # Not Python's 1, which scripts would take for a verdict of "fail".
# How a library or a thread fails to start under `ulimit -v`.
_NO_ROOM = re.compile("failed to map segment|can't start new thread|Cannot allocate memory")

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


@app.callback(
    invoke_without_command=True,
    help="Exact and simulated statistics of healthy longevity.\n\nSOURCE is a table, a study file "
    f"or one of the examples: {', '.join(examples.NAMES)}.",
)
def _options(
    version: Annotated[bool, option("--version", help="Show the version.")] = False,
) -> None:
    if version:
        print(f"mcwr {__version__}")
        raise typer.Exit


def _add(panel: str, *commands: Callable[..., None]) -> None:
    for command in commands:
        whole = gathering(
            command, source=source, output=output, outside=outside, simulation=Simulation,
            workers=Workers, subject=exact.Subject, resampling=exact.Resampling,
            tabulation=exact.Tabulation, saving=documents.Saving,
        )  # fmt: skip
        app.command(cls=Command, rich_help_panel=panel)(whole)


_add("Getting started", documents.demo, documents.init, documents.report, documents.export)
_add("Exact results", exact.moments, exact.summary, exact.joint, exact.distribution)
_add("Exact results", exact.life_course, exact.sensitivity, exact.decompose)
_add("Exact results", exact.uncertainty, exact.sullivan)
_add("Simulation", simulated.simulate, simulated.validate, simulated.convergence, simulated.methods)


def _explained(error: BaseException) -> str | None:
    """The message for an error that is no fault in mcwr."""
    if isinstance(error, InputError):
        return str(error)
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
