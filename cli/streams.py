"""The standard streams: output that is never cut off in silence, and input named "-"."""

import io
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TextIO

from ..inputs.output.writing import is_standard_stream, write_error, write_whole
from ..model.support.errors import InputError

_CLOSED_PIPE = 141  # What a shell reports for other programs, as after `| head`.
_copies: ContextVar[tuple[ExitStack, list[Path]]] = ContextVar("copies")
_doubts: ContextVar[set[str]] = ContextVar("doubts")


def note(*lines: str) -> None:
    """Print to standard error. A run states each doubt once, as a warning or as a note."""
    said = _doubts.get(set())
    for line in lines:
        kind, _, doubt = line.partition(": ")
        if kind in ("Note", "Warning"):
            if doubt in said:
                continue
            said.add(doubt)
        print(line, file=sys.stderr)


class _Checked(io.RawIOBase):
    """A binary stream that takes all that it is given, or ends the run with the right status.

    It raises no OSError, which Typer and Rich would turn into the status of a failed verdict.
    """

    def __init__(self, stream: Any, name: str) -> None:
        # Bytes left in the stream's own buffer would fail once more when Python exits.
        self._stream, self._name = getattr(stream, "raw", stream), name

    def writable(self) -> bool:
        return True

    def isatty(self) -> bool:
        return self._stream is not None and bool(self._stream.isatty())

    def fileno(self) -> int:
        return super().fileno() if self._stream is None else int(self._stream.fileno())

    def write(self, data: Any) -> int:
        if self._stream is None:
            raise InputError(f"Cannot write {self._name}, which is closed. Name a file with -o.")
        try:
            write_whole(self._stream, data)
        except BrokenPipeError:
            raise SystemExit(_CLOSED_PIPE) from None
        except OSError as error:
            raise write_error(self._name, error) from None
        return len(data)


def _checked(stream: TextIO | None, name: str) -> TextIO:
    if stream is not None:
        if not hasattr(stream, "buffer"):  # Text in memory, as in a notebook.
            return stream
        stream.flush()
    binary: Any = _Checked(stream and stream.buffer, name)
    encoding = stream.encoding if stream else "utf-8"
    # A state's name must not stop a legacy console.
    return io.TextIOWrapper(binary, encoding, "backslashreplace", write_through=True)


@contextmanager
def standard_streams() -> Iterator[None]:
    """The streams for one run of the command."""
    errors = io.StringIO() if sys.stderr is None else _checked(sys.stderr, "standard error")
    with ExitStack() as stack:
        stack.enter_context(redirect_stdout(_checked(sys.stdout, "standard output")))
        stack.enter_context(redirect_stderr(errors))
        stack.callback(_copies.reset, _copies.set((stack, [])))
        stack.callback(_doubts.reset, _doubts.set(set()))
        yield


def input_file(name: str) -> str:
    """`name`; or for "-", a file that holds standard input until the run ends."""
    if not is_standard_stream(name):
        return name
    stack, copies = _copies.get()
    if not copies:
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("- stands for standard input, which is empty. Pipe a table into it.")
        copy = Path(stack.enter_context(tempfile.TemporaryDirectory()), "standard input")
        with copy.open("wb") as file:
            shutil.copyfileobj(sys.stdin.buffer, file)
        copies.append(copy)
    return str(copies[0])
