"""R's rds and RData files. Only vectors and lists are looked at, and nothing is evaluated."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..cells import is_value, tidy, written
from .labels import with_labels
from .objects import Grid, Stored, Unreadable, collection


def r_objects(data: bytes) -> Stored:
    """The object of an rds file, or those of an RData file by name."""
    from rdata.parser import parse_data

    top = parse_data(data).object
    if top.info.type.name == "LIST":
        return {name: _stored(node) for name, node in _pairs(top) if not name.startswith(".")}
    return _stored(top)


def _own(node: Any) -> Any:
    return node.referenced_object or node


def _pairs(node: Any) -> Iterator[tuple[str, Any]]:
    """The names and values of a pairlist."""
    while node is not None and node.info.type.name == "LIST":
        yield _text(_own(node.tag).value) or "", _own(node.value[0])
        node = node.value[1]


def _text(node: Any) -> str | None:
    if node.value is None:
        return None
    try:
        return str(node.value.decode())
    except UnicodeDecodeError:  # R marks no other encoding than these two.
        return str(node.value.decode("cp1252", "replace"))


def _values(node: Any) -> Any:
    """A plain vector as an array, with NaN or None for NA. None for any other object."""
    kind = None if node is None else node.info.type.name
    if kind == "STR":
        return np.array([_text(_own(item)) for item in node.value], dtype=object)
    if kind in ("INT", "REAL"):
        return np.ma.filled(node.value.astype(np.float64), np.nan)
    if kind == "LGL":
        truth = np.where(np.ma.filled(node.value, False), "TRUE", "FALSE").astype(object)
        return np.where(np.ma.getmaskarray(node.value), np.array(None), truth)
    return None


def _names(node: Any) -> list[str] | None:
    values = _values(node)
    return None if values is None else [written(value) for value in values.tolist()]


def _stored(node: Any) -> Stored:
    attributes = dict(_pairs(node.attributes))
    names, classes = _names(attributes.get("names")), _names(attributes.get("class")) or []
    if node.info.type.name == "VEC":
        items = [_stored(_own(item)) for item in node.value]
        if "data.frame" in classes:
            return _frame(items, names or [""] * len(items), attributes.get("row.names"))
        if "dim" in attributes and names is None:  # A matrix of matrices is no run of ages.
            names = [""] * len(items)
        return collection(items, names)
    if node.info.type.name == "S4":
        return Unreadable("It is an S4 object. Save it with as.matrix() or as.data.frame().")
    values, shape = _values(node), _values(attributes.get("dim"))
    if values is None:
        return None
    column = _column(values, classes, attributes)
    if shape is None or len(shape) < 2:
        return column
    cells = column.to_numpy().reshape(shape.astype(int), order="F")
    if (sides := attributes.get("dimnames")) is None:
        return Grid.bare(cells)
    titles = _names(dict(_pairs(sides.attributes)).get("names")) or [""] * len(shape)
    return Grid(cells, [_names(_own(side)) for side in sides.value], titles)


def _column(values: Any, classes: list[str], attributes: dict[str, Any]) -> "pd.Series[Any]":
    if "factor" in classes:
        levels = _names(attributes["levels"]) or []
        column = with_labels(values, dict(enumerate(levels, 1)), "ordered" in classes)
        # Beside levels such as 0 and 1, the codes 1 and 2 could only mislead.
        if any(not level or is_value(tidy(level)) for level in levels):
            return pd.Series(values).map(dict(enumerate(levels, 1)))
        return column
    if (labels := attributes.get("labels")) is not None and _values(labels) is not None:
        # As the package haven keeps the values of Stata and SPSS.
        if "na_values" in attributes:
            values = np.where(np.isin(values, _values(attributes["na_values"])), np.nan, values)
        if "na_range" in attributes:
            low, high = _values(attributes["na_range"])
            values = np.where((low <= values) & (values <= high), np.nan, values)
        names = _names(dict(_pairs(labels.attributes)).get("names")) or []
        return with_labels(values, dict(zip(_values(labels), names, strict=False)))
    if "integer64" in classes:
        whole = values.view(np.int64)
        return pd.Series(pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min))
    if "Date" in classes:
        return pd.Series(pd.to_datetime(values, unit="D").strftime("%Y-%m-%d"))
    if "POSIXct" in classes:
        zone = (_names(attributes.get("tzone")) or [""])[0] or "UTC"
        times = pd.to_datetime(values, unit="s", utc=True).tz_convert(zone)
        return pd.Series(times.strftime("%Y-%m-%d"))
    return pd.Series(values)


def _frame(items: list[Stored], names: list[str], rows: Any) -> pd.DataFrame:
    columns, titles, left = [], [], []
    for name, item in zip(names, items, strict=True):
        if isinstance(item, Grid) and item.values.shape[1:] == (1,):  # As scale() leaves it.
            item = pd.Series(item.values[:, 0])
        if isinstance(item, pd.Series):
            columns.append(item)
            titles.append(name)
        else:
            left.append(f"Not read: column {name!r}, which holds lists or a matrix.")
    frame = pd.DataFrame(dict(enumerate(columns)))
    frame.columns = pd.Index(titles)
    if rows is not None and rows.info.type.name == "STR" and columns:
        frame.index = pd.Index(_values(rows))
    frame.attrs["remarks"] = left
    return frame
