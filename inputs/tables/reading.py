"""The one table reader under every input: any kind of file, or a data frame, as a `Table`."""

import io
import json
import os
import re
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from ...model.support import checks, frames
from ...model.support.errors import InputError
from ...model.support.types import Array
from ..options import Options, option, warn_unused
from . import files, workbooks
from .cells import tidy, written
from .delimited import RawRows, split
from .header import Content, empty, find_body
from .table import Table

Source = str | os.PathLike[str] | frames.Frame


def read_table(source: Source, options: Options, content: Content = "inputs") -> Table:
    """Any kind of file, or a data frame, as a `Table`."""
    if frames.is_frame(source):
        warn_unused(options, "sheet encoding", "the table is a data frame")
        return _settled(_from_frame(frames.as_pandas(source), "the data frame"), options)
    path = files.as_path(source)
    return parse_table(files.read_bytes(path), path, options, content)


def parse_table(
    data: bytes, path: Path, options: Options, content: Content = "inputs", *, dated: bool = False
) -> Table:
    """The table in `data`, which was read from `path`. If `dated`, Stata's dates become text."""
    name, remark = path.name, None
    if workbooks.is_workbook(data):
        warn_unused(options, "encoding", f"{name} is a workbook")
        rows, sheet = workbooks.read_sheet(data, name, options.sheet)
        raw, name = RawRows.of(enumerate(rows, start=1)), f"{name} (sheet {sheet!r})"
    elif options.sheet is not None:
        raise InputError(f"{name} is not a workbook, so it has no sheets. Drop {option('sheet')}.")
    elif (frame := _stored_frame(data, path, dated)) is not None:
        warn_unused(options, "encoding", f"{name} has an encoding of its own")
        return _settled(replace(_from_frame(frame, name), path=path), options)
    else:
        text, remark = files.decode(data, name, options.encoding)
        raw = split(text, name)
    table = text_table(raw, name, path, content)
    return _settled(replace(table, remarks=(remark,) if remark else ()), options)


def text_table(raw: RawRows, name: str, path: Path, content: Content = "inputs") -> Table:
    """The table among the rows of a file, without its empty columns."""
    try:
        body = find_body(raw, name, content)
    except InputError as error:
        if content == "inputs" or not len(raw.cells):
            raise
        top = [f"  {', '.join(filter(None, row))[:100]}" for row in raw.cells[:4]]
        raise InputError("\n".join([str(error), "It begins:", *top])) from None
    used = [at for at, headers in enumerate(body.headers) if any(headers) or any(body.cells[:, at])]
    headers, columns = [body.headers[at] for at in used], [body.cells[:, at] for at in used]
    footer = tuple(raw.lines[raw.lines > body.lines[-1]].tolist())
    spare = np.flatnonzero(~np.isin(raw.lines, np.append(body.lines, body.header_lines)))
    skipped = tuple(
        (int(raw.lines[at]), tuple(map(tidy, raw.cells[at, : raw.widths[at]]))) for at in spare
    )
    return Table(
        name, headers, columns, body.lines, path, separator=raw.separator, footer=footer,
        skipped=skipped,
    )  # fmt: skip


def _settled(table: Table, options: Options) -> Table:
    if not len(table) or not table.columns:
        raise empty(table.name)
    if options.decimal is None:
        return table
    return replace(table, decimal=checks.choice("decimal mark", options.decimal, (".", ",")))


def _from_frame(frame: pd.DataFrame, name: str) -> Table:
    lines = np.arange(1, len(frame) + 1)
    labelled = not pd.api.types.is_integer_dtype(frame.index)
    # The rows of a square matrix may be labelled with numbers, as its columns are.
    square = len(frame) == frame.shape[1] and {*map(str, frame.index)} == {*map(str, frame.columns)}
    square &= not (isinstance(frame.index, pd.RangeIndex) and frame.index.start == 0)
    headers: list[tuple[str, ...]]
    headers = [tuple(map(str, h)) if isinstance(h, tuple) else (str(h),) for h in frame.columns]
    series = [frame.iloc[:, at] for at in range(frame.shape[1])]
    if frame.index.name == "line" and not labelled:
        lines = frame.index.to_numpy()
    elif any(frame.index.names) or labelled or square:
        levels = [at for at, level in enumerate(frame.index.names) if level not in frame.columns]
        headers = [(str(frame.index.names[at] or ""),) for at in levels] + headers
        series = [pd.Series(frame.index.get_level_values(at)) for at in levels] + series
    elif isinstance(frame.columns, pd.RangeIndex):
        headers = [()] * len(series)
    headers = [tuple(re.sub(r"^Unnamed: \d+$", "", tidy(h)) for h in names) for names in headers]
    return Table(name, headers, [_column(cells) for cells in series], lines)


def _column(cells: "pd.Series[float]") -> Array:
    if pd.api.types.is_float_dtype(cells) or pd.api.types.is_integer_dtype(cells):
        values = cells.to_numpy(dtype=np.float64, na_value=np.nan)
        # As floats, two long identifiers could become one.
        if pd.api.types.is_float_dtype(cells) or not (np.abs(values) >= 2**53).any():
            return values
    if not pd.api.types.is_object_dtype(cells):
        codes, distinct = cells.factorize()
        texts = np.array([*map(written, distinct.astype(object)), ""], dtype=object)
        return np.asarray(texts[codes])
    present = cells.astype(object).where(cells.notna(), "")
    return np.array([written(cell) for cell in present], dtype=object)


def _with_dates(counts: pd.DataFrame, dates: pd.DataFrame) -> pd.DataFrame:
    """Stata's counts of months, days and milliseconds as dates. A month does not gain a day."""
    for name in dates.select_dtypes("datetime"):
        known = dates[name].dropna()
        since = known - pd.Timestamp("1960-01-01")
        for elapsed, form in (
            (12 * (known.dt.year - 1960) + known.dt.month - 1, "%Y-%m"),
            (since.dt.days, "%Y-%m-%d"),
            (since.dt.total_seconds() * 1000, "%Y-%m-%d"),
        ):
            if (abs(counts[name][known.index] - elapsed) < 1).all():
                counts[name] = dates[name].dt.strftime(form)
                break
    return counts


def _stored_frame(data: bytes, path: Path, dated: bool) -> pd.DataFrame | None:
    """A Stata file or JSON records as a data frame; None for any other file."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    try:
        if data.startswith(b"<stata_dta>") or suffix == ".dta":
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                frame = pd.read_stata(io.BytesIO(data), convert_dates=False)
                return _with_dates(frame, pd.read_stata(io.BytesIO(data))) if dated else frame
        if suffix == ".json":
            records = json.loads(data, object_pairs_hook=partial(checks.keyed, path.name))
            if not isinstance(records, list) or not all(isinstance(r, dict) for r in records):
                raise ValueError("it is not a list of records")
            return pd.DataFrame(records)
    except Exception as error:  # The Stata parser fails in many ways on a damaged file.
        raise InputError(f"Cannot read {path.name}: {error}. Export it again, or as CSV.") from None
    return None
