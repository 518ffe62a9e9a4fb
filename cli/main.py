"""The `mcwr` command. Exit status: 0 done or pass, 1 fail, 2 bad input, 3 inconclusive."""

import io
import sys
import traceback
import warnings
from collections.abc import Callable, Sequence
from typing import Annotated

import typer

from .. import __version__
from ..inputs import examples
from ..model.errors import InputError
from . import documents, exact, simulated
from .arguments import gathering, option, source
from .output import note, output
from .outside import outside

_INTERNAL_ERROR = 70  # Not Python's 1, which scripts would take for a verdict of "fail".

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
        whole = gathering(command, source=source, output=output, outside=outside)
        app.command(rich_help_panel=panel)(whole)


_add("Getting started", documents.demo, documents.init, documents.report, documents.export)
_add("Exact results", exact.moments, exact.summary, exact.joint, exact.distribution)
_add("Exact results", exact.life_course, exact.sensitivity, exact.decompose)
_add("Exact results", exact.uncertainty, exact.sullivan)
_add("Simulation", simulated.simulate, simulated.validate, simulated.convergence, simulated.methods)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command, and exit with its status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A state's name must not stop a legacy console.
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: note(f"Warning: {message}")
        try:
            app(None if arguments is None else list(arguments), prog_name="mcwr")
        except InputError as error:
            note(f"Error: {error}")
            sys.exit(2)
        except MemoryError:
            note("Error: out of memory. Ask for fewer lives or measures, or use longer steps.")
            sys.exit(2)
        except Exception:
            traceback.print_exc()
            note("This is a fault in mcwr, not in your input. Please report it.")
            sys.exit(_INTERNAL_ERROR)
