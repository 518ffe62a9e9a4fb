"""Output files: written whole or not at all, and never over an input."""

import gzip
import json
import math
import os
import re
import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..model import checks
from ..model.errors import InputError

Location = str | os.PathLike[str]

_SEPARATORS = {".csv": ",", ".tsv": "\t", ".csv.gz": ",", ".tsv.gz": "\t"}
_FORMULA = ("=", "+", "-", "@", "\t", "\r")
_NEGATIVE = re.compile(r"-\d+(\.\d+)?(e[-+]?\d+)?")
_DESCRIPTOR = re.compile(r"/(?:dev|proc/self)/fd/(\d+)")
_SHEET_ROWS, _SHEET_COLUMNS = 1_048_575, 16_384


@contextmanager
def atomic(path: Location, *, inputs: Iterable[Location] = ()) -> Iterator[Path]:
    """A temporary path with the suffix of `path`, which it replaces if the block succeeds.

    A symbolic link keeps pointing at its file. A device or a pipe is written to, not replaced.
    """
    target = Path(path)
    try:
        target = target.expanduser()
        for given in inputs:
            if target.exists() and Path(given).exists() and target.samefile(given):
                raise InputError(f"{target} is an input of this run. Write to another file.")
        if target.is_dir():
            raise InputError(f"{target} is a folder. Give the name of a file to write.")
        with _through(target) if _is_stream(target) else _beside(target) as temporary:
            yield temporary
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror or error}. Check that its folder exists, "
            "that you may write there, and that no other program has the file open."
        ) from None


def _descriptor(target: Path) -> int | None:
    numbered = _DESCRIPTOR.fullmatch(str(target))
    return int(numbered[1]) if numbered else {"/dev/stdout": 1, "/dev/stderr": 2}.get(str(target))


def _is_stream(target: Path) -> bool:
    return _descriptor(target) is not None or (target.exists() and not target.is_file())


@contextmanager
def _beside(target: Path) -> Iterator[Path]:
    real = Path(os.path.realpath(target))
    if real.exists() and not os.access(real, os.W_OK):
        raise PermissionError("it is read-only")
    temporary = real.with_name(f".{uuid.uuid4().hex[:12]}-{target.name[-60:]}")
    temporary.touch(exist_ok=False)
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
        sys.stdout.flush()
        # Opened again by name, a redirected standard output would lose its place in its file.
        descriptor = _descriptor(target)
        sink = target if descriptor is None else os.dup(descriptor)
        with temporary.open("rb") as written, open(sink, "wb") as stream:
            shutil.copyfileobj(written, stream)


def table_format(path: Location, *, streamed: bool = False) -> str:
    """The suffix that decides how `path` is written. Devices and bare names take CSV."""
    name = Path(path).name.lower()
    known = [*_SEPARATORS] if streamed else [*_SEPARATORS, ".json", ".xlsx"]
    for suffix in known:
        if name.endswith(suffix):
            return suffix
    if not Path(name).suffix:
        return ".csv"
    raise InputError(f"Cannot write this table as {path}. End its name in {', '.join(known)}.")


def format_table(frame: pd.DataFrame, kind: str) -> str:
    """`frame` as "csv", or as "json": a list of records, with null for undefined numbers."""
    frame = _flat(frame)
    if checks.choice("format", kind, ("csv", "json")) == "csv":
        return _delimited(frame, ",", header=True)
    records = (
        json.dumps(dict(zip(frame.columns, map(_plain, row), strict=True)), ensure_ascii=False)
        for row in frame.itertuples(index=False, name=None)
    )
    return "[\n" + ",\n".join(records) + "\n]\n"


def write_table(frame: pd.DataFrame, path: Location, *, inputs: Iterable[Location] = ()) -> None:
    """Write `frame` as .csv, .tsv, .csv.gz, .tsv.gz, .json or .xlsx, by the suffix of `path`."""
    suffix = table_format(path)
    if suffix in _SEPARATORS:
        return write_chunks([frame], path, inputs=inputs)
    with atomic(path, inputs=inputs) as temporary:
        if suffix == ".json":
            temporary.write_text(format_table(frame, "json"), encoding="utf-8")
        else:
            _write_workbook(_flat(frame), temporary)


def write_chunks(
    frames: Iterable[pd.DataFrame], path: Location, *, inputs: Iterable[Location] = ()
) -> None:
    """Write frames with the same columns as one .csv or .tsv (or .gz), holding one at a time."""
    suffix = table_format(path, streamed=True)
    with atomic(path, inputs=inputs) as temporary, temporary.open("wb") as file:
        # With no name or time in its header, the same table gives the same bytes.
        out = gzip.GzipFile("", "wb", 4, file, mtime=0) if suffix.endswith(".gz") else file
        with out:
            for count, frame in enumerate(frames):
                out.write(_delimited(_flat(frame), _SEPARATORS[suffix], not count).encode())


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with text headers, and with an index that means something as columns."""
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True) if len(frame.columns) else frame
    return frame.set_axis([str(name) for name in frame.columns], axis=1)


def _as_text(label: Any) -> Any:
    """A leading apostrophe stops a spreadsheet from running a label as a formula."""
    risky = isinstance(label, str) and label.startswith(_FORMULA) and not _NEGATIVE.fullmatch(label)
    return "'" + label if risky else label


def _delimited(frame: pd.DataFrame, separator: str, header: bool) -> str:
    safe = frame.set_axis([_as_text(name) for name in frame.columns], axis=1)
    for at in range(frame.shape[1]):
        column = frame.iloc[:, at]
        if not pd.api.types.is_numeric_dtype(column) and any(
            _as_text(label) is not label for label in column.unique()
        ):
            safe.isetitem(at, column.astype(object).map(_as_text).to_numpy())
    return safe.to_csv(sep=separator, index=False, header=header, lineterminator="\n")


def _plain(cell: Any) -> str | float | bool | None:
    if isinstance(cell, np.generic):
        cell = cell.item()
    if isinstance(cell, float):
        return cell if math.isfinite(cell) else None
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return None
    return cell if isinstance(cell, str | int) else str(cell)


def _write_workbook(frame: pd.DataFrame, path: Path) -> None:
    import xlsxwriter
    from xlsxwriter.exceptions import FileCreateError

    if len(frame) > _SHEET_ROWS or frame.shape[1] > _SHEET_COLUMNS:
        raise InputError(
            f"A sheet holds {_SHEET_ROWS:,} rows and {_SHEET_COLUMNS:,} columns, and this table "
            f"has {len(frame):,} and {frame.shape[1]:,}. Write a .csv or .csv.gz file instead."
        )
    try:
        with xlsxwriter.Workbook(str(path), {"constant_memory": True}) as book:
            sheet = book.add_worksheet()
            sheet.freeze_panes(1, 0)
            bold = book.add_format({"bold": True})
            for at, name in enumerate(frame.columns):
                sheet.set_column(at, at, max(12, len(name) + 2))
                sheet.write_string(0, at, name, bold)
            for row, cells in enumerate(frame.itertuples(index=False, name=None), start=1):
                for at, cell in enumerate(map(_plain, cells)):
                    if isinstance(cell, str):
                        sheet.write_string(row, at, cell)
                    elif cell is not None:
                        sheet.write(row, at, cell)
    except FileCreateError as error:
        raise OSError(str(error)) from None
