"""Output files: written whole or not at all, and never over an input."""

import errno
import os
import re
import shutil
import sys
import tempfile
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from ...model.support.errors import InputError

Location = str | os.PathLike[str]

DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

_DESCRIPTOR = re.compile(r"/(?:dev|proc/self)/fd/(\d+)")


def is_standard_stream(path: Location | None) -> bool:
    """Whether `path` is "-", which stands for standard output or standard input."""
    return path is not None and os.fspath(path) == "-"


def write_whole(stream: IO[bytes], data: bytes) -> None:
    """Write all of `data`. An unbuffered stream may take only a part at a time."""
    rest = memoryview(data)
    while rest:
        taken = stream.write(rest)
        if not taken:  # A pipe that does not block is full.
            time.sleep(0.01)
        rest = rest[taken or 0 :]
    stream.flush()


def write_standard_output(blocks: Iterable[bytes]) -> None:
    """Write UTF-8 text as it is, whatever the locale. Each block holds whole characters."""
    sys.stdout.flush()
    for block in blocks:
        if hasattr(sys.stdout, "buffer"):
            write_whole(sys.stdout.buffer, block)
        else:  # As in a notebook.
            sys.stdout.write(block.decode())


def write_error(target: object, error: OSError) -> InputError:
    """What to tell a user whose output could not be written."""
    advice = (
        "Free some space, or write to another disk."
        if error.errno in DISK_FULL
        else "Check that its folder exists, that you may write there, and that no other program "
        "has the file open."
    )
    return InputError(f"Cannot write {target}: {error.strerror or error}. {advice}")


@contextmanager
def checked_target(path: Location, inputs: Iterable[Location]) -> Iterator[Path]:
    """The checked target, with any failure to write it as an InputError."""
    target = Path(os.path.expanduser(path))
    try:
        if not is_standard_stream(target):
            for given in inputs:
                if target.exists() and Path(given).exists() and target.samefile(given):
                    raise InputError(f"{target} is an input of this run. Write to another file.")
            if target.is_dir():
                raise InputError(f"{target} is a folder. Give the name of a file to write.")
            if not _is_stream(target) and not target.absolute().parent.is_dir():
                raise InputError(
                    f"Cannot write {target}: there is no folder {target.parent}. Make it first."
                )
        yield target
    except BrokenPipeError:
        raise
    except OSError as error:
        name = "standard output" if is_standard_stream(target) else target
        raise write_error(name, error) from None


def require_writable(path: Location, *, inputs: Iterable[Location] = ()) -> None:
    """Refuse, before any work is done, a path that `atomic` would refuse after it."""
    with checked_target(path, inputs) as target:
        if not _is_stream(target):
            _new_beside(target).unlink()


def make_folder(path: Location, option: str) -> Path:
    """The folder that `option` names, which is made if it does not exist."""
    if is_standard_stream(path):
        raise InputError(f"Several files cannot go to standard output. Give {option} a folder.")
    folder = Path(os.path.expanduser(path))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _new_beside(folder / "trial").unlink()
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {folder} or write in it: {error.strerror}. Give {option} a "
            "folder in which you may write."
        ) from None
    return folder


@contextmanager
def atomic(path: Location, *, inputs: Iterable[Location] = ()) -> Iterator[Path]:
    """A temporary path with the suffix of `path`, which it replaces if the block succeeds.

    A symbolic link keeps pointing at its file. A device or a pipe is written to, not replaced,
    and "-" is standard output.
    """
    with (
        checked_target(path, inputs) as target,
        _through(target) if _is_stream(target) else _beside(target) as temporary,
    ):
        yield temporary


def _descriptor(target: Path) -> int | None:
    numbered = _DESCRIPTOR.fullmatch(str(target))
    return int(numbered[1]) if numbered else {"/dev/stdout": 1, "/dev/stderr": 2}.get(str(target))


def _is_stream(target: Path) -> bool:
    if is_standard_stream(target) or _descriptor(target) is not None:
        return True
    return target.exists() and not target.is_file()


def _new_beside(target: Path) -> Path:
    real = Path(os.path.realpath(target))
    if real.exists() and not os.access(real, os.W_OK):
        raise PermissionError("it is read-only")
    temporary = real.with_name(f".{uuid.uuid4().hex[:12]}-{target.name[-60:]}")
    temporary.touch(exist_ok=False)
    return temporary


@contextmanager
def _beside(target: Path) -> Iterator[Path]:
    real, temporary = Path(os.path.realpath(target)), _new_beside(target)
    try:
        yield temporary
        if real.exists():
            shutil.copymode(real, temporary)
        os.replace(temporary, real)
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def _through(target: Path) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        temporary = Path(folder, target.name)
        temporary.touch()
        yield temporary
        if is_standard_stream(target):
            write_standard_output([temporary.read_bytes()])
            return
        sys.stdout.flush()
        # Opened again by name, a redirected standard output would lose its place in its file.
        descriptor = _descriptor(target)
        sink = target if descriptor is None else os.dup(descriptor)
        with temporary.open("rb") as written, open(sink, "wb") as stream:
            shutil.copyfileobj(written, stream)
