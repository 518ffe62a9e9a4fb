"""The files of other programs as data frames. Each format is told by its first bytes."""

import io
import json
import re
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd
from pandas.io.stata import StataReader

from ....model.support import checks
from ....model.support.errors import InputError
from .archives import require_size
from .labels import with_labels
from .matlab import matlab_objects
from .objects import Stored
from .r_data import r_objects

_MARKS = {
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]@\(#\)",
    "SAS": rb"\0{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "Parquet": rb"PAR1[\x00-\x1f]",
    "R": rb"RD[XAB][23]\r?\n|[XB]\n[\0\2\3]\0\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n",
    "MATLAB": rb"MATLAB \d\.\d MAT-file",
    "JSON": rb"(\xef\xbb\xbf)?\s*\[\s*\{\s*\"",
}
# The formats that may hold several objects.
WORKSPACES = ("R", "MATLAB")
# The formats whose text may be in an encoding that they do not state.
ENCODED = ("SPSS", "SAS", "SAS transport")


def format_of(data: bytes, path: Path) -> str | None:
    """The program or format that wrote `data`. None for text and workbooks."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    found = (kind for kind, mark in _MARKS.items() if re.match(mark, data))
    return next(found, "JSON" if suffix == ".json" else None)


def read_stored(data: bytes, kind: str, name: str, dated: bool, encoding: str | None) -> Stored:
    """What a file of this `kind` holds. If `dated`, Stata's dates become text."""
    readers: dict[str, Callable[[], Stored]] = {
        "Stata": lambda: _stata(data, dated),
        "SPSS": lambda: _readstat("read_sav", data, name, encoding),
        "SAS": lambda: _readstat("read_sas7bdat", data, name, encoding),
        "SAS transport": lambda: _readstat("read_xport", data, name, encoding),
        "Parquet": lambda: _parquet(data, name),
        "R": lambda: r_objects(data),
        "MATLAB": lambda: matlab_objects(data, name),
        "JSON": lambda: _records(data, name),
    }
    try:
        with warnings.catch_warnings():
            if kind != "JSON":  # Its warnings are ours.
                warnings.simplefilter("ignore")
            return readers[kind]()
    except InputError:
        raise
    except Exception as error:  # The parsers fail in many ways on a damaged file.
        reason = " ".join(str(error).split())[:200].rstrip(".") or "it is damaged"
        raise InputError(
            f"Cannot read {name} as a file of {kind}: {reason}. Export it again, or as CSV."
        ) from None


def _records(data: bytes, name: str) -> pd.DataFrame:
    records = json.loads(data, object_pairs_hook=partial(checks.keyed, name))
    if not isinstance(records, list) or not all(isinstance(r, dict) for r in records):
        raise ValueError("it is not a list of records")
    return pd.DataFrame(records)


def _parquet(data: bytes, name: str) -> pd.DataFrame:
    from pyarrow import BufferReader, parquet

    file = parquet.ParquetFile(BufferReader(data))
    about = file.metadata
    stored = sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
    require_size(max(stored, 8 * about.num_rows * about.num_columns), name)
    frame: pd.DataFrame = file.read(use_threads=False).to_pandas(use_threads=False)
    return frame


def _readstat(reader: str, data: bytes, name: str, encoding: str | None) -> pd.DataFrame:
    import pyreadstat

    def read(encoding: str | None) -> pd.DataFrame:
        parse = partial(getattr(pyreadstat, reader), encoding=encoding)
        about = parse(io.BytesIO(data), metadataonly=True)[1]
        require_size(8 * (about.number_rows or 0) * about.number_columns, name)
        frame: pd.DataFrame = parse(io.BytesIO(data))[0]
        for column, labels in about.variable_value_labels.items():
            frame[column] = with_labels(frame[column].to_numpy(), labels)
        return frame

    try:
        return read(encoding)
    except UnicodeDecodeError:  # Transport files and old ones do not state their encoding.
        return read("cp1252")


def _stata(data: bytes, dated: bool) -> pd.DataFrame:
    with StataReader(io.BytesIO(data), convert_dates=False, convert_categoricals=False) as reader:
        frame: pd.DataFrame = reader.read()  # type: ignore[attr-defined]
        labels = reader.value_labels()
        # pandas has no public way to tell which set of labels each column uses.
        sets = dict(zip(frame.columns, vars(reader)["_lbllist"], strict=True))
    if dated:
        frame = _with_dates(frame, pd.read_stata(io.BytesIO(data), convert_categoricals=False))
    for column, chosen in sets.items():
        if chosen in labels:
            frame[column] = with_labels(frame[column].to_numpy(), labels[chosen])
    return frame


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
