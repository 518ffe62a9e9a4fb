"""Polars frames and Series as those of pandas. Neither polars nor pyarrow is imported."""

import sys
from typing import Any, Protocol

import pandas as pd

# Columns that label a frame's rows even if they hold numbers, in the order of an index's levels.
_LABELS = ("age", "state", "from", "to")


class PolarsFrame(Protocol):
    """A polars DataFrame or LazyFrame, described so that editors need no polars."""

    def collect_schema(self) -> Any: ...


Frame = pd.DataFrame | PolarsFrame


def _is_polars(given: object, *kinds: str) -> bool:
    # Whoever holds a polars object has imported polars.
    polars = sys.modules.get("polars")
    return polars is not None and isinstance(given, tuple(getattr(polars, k) for k in kinds))


def is_frame(given: object) -> bool:
    """Whether `given` is a data frame of pandas or of polars."""
    return isinstance(given, pd.DataFrame) or _is_polars(given, "DataFrame", "LazyFrame")


def as_pandas(given: Any) -> Any:
    """A polars frame or Series as that of pandas, with numbered rows. All else stays as it is."""
    if _is_polars(given, "LazyFrame"):
        given = given.collect()
    if _is_polars(given, "DataFrame"):
        return pd.DataFrame({column.name: as_pandas(column) for column in given.get_columns()})
    if not _is_polars(given, "Series"):
        return given
    if given.dtype.is_decimal():
        given = given.cast(float)
    cells = given.to_list() if given.dtype.is_nested() else given.to_numpy()
    return pd.Series(cells, name=given.name or None)


def indexed(given: Any) -> Any:
    """As `as_pandas`, with the columns that label a polars frame's rows as the index.

    Polars has no index, so labels are in columns: those of text, and those called age, state,
    from or to.
    """
    frame = as_pandas(given)
    if frame is given or not isinstance(frame, pd.DataFrame):
        return frame
    named = [name for label in _LABELS for name in frame.columns if name.casefold() == label]
    texts = [name for name in frame.columns if pd.api.types.infer_dtype(frame[name]) == "string"]
    labels = list(dict.fromkeys(named + texts))
    return frame.set_index(labels) if 0 < len(labels) < frame.shape[1] else frame


def as_series(given: Any) -> Any:
    """As `indexed`, but a polars frame of labels and one column of values becomes a Series."""
    frame = indexed(given)
    if frame is given or not isinstance(frame, pd.DataFrame):
        return frame
    return frame.iloc[:, 0] if frame.shape[1] == 1 and frame.index.names != [None] else frame


def as_keyed(given: Any) -> Any:
    """As `as_series`, where values are given by name: a column by age keeps its own name."""
    found = as_series(given)
    if found is not given and isinstance(found, pd.Series):
        return found.to_frame() if str(found.index.name).casefold() == "age" else found
    return found
