"""Finding the table among the objects of an R or MATLAB file."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ....model.support.errors import InputError, quoted, unknown
from ....model.support.types import Array
from ...options import Options, option
from ..ages import age_range
from ..cells import age_label, fold, written
from .labels import plain_floats

_AGES = ("age", "ages", "x")


@dataclass(frozen=True)
class Grid:
    """An array of two or more dimensions, with any labels along each and any name for each."""

    values: Array
    labels: Sequence[Sequence[str] | None]
    titles: Sequence[str]

    @classmethod
    def bare(cls, values: Array) -> "Grid":
        """An array without names."""
        return cls(values, [None] * values.ndim, [""] * values.ndim)


@dataclass(frozen=True)
class Unreadable:
    """An object that may be a table, and what to do about it."""

    advice: str


# A mapping is a named list or a struct, and None is anything that holds no table.
Stored = pd.DataFrame | pd.Series | Grid | Unreadable | Mapping[str, Any] | None


def chosen_name(sheet: str | int, names: Sequence[str], what: str) -> str:
    """The one of `names` that `sheet` gives by name or by number from 1."""
    for same in (str, lambda name: str(name).strip().casefold()):
        for name in names if isinstance(sheet, str) else ():
            if same(name) == same(sheet):
                return name
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise unknown(what, sheet, names)


def collection(items: Sequence[Stored], names: Sequence[str] | None) -> Stored:
    """A list or a cell array. Like matrices that are unnamed or named by age become one array."""
    grids = [item for item in items if isinstance(item, Grid) and item.values.ndim == 2]
    alike = len({(grid.values.shape, repr(grid.labels)) for grid in grids}) == 1
    if alike and len(grids) == len(items) > 1 and (names is None or _are_ages(names)):
        values = np.stack([grid.values for grid in grids], axis=2)
        return Grid(values, [*grids[0].labels, names], [*grids[0].titles, "age"])
    found: dict[str, Stored] = {}
    for at, (name, item) in enumerate(zip(names or [""] * len(items), items, strict=True), 1):
        found[name if name and name not in found else f"{name}[{at}]"] = item
    return found


def _are_ages(labels: Sequence[str] | None) -> bool:
    return labels is not None and all(age_label(label) for label in labels)


def _tables(stored: Stored, name: str, ages: Sequence[Any]) -> Iterator[tuple[str, Any, Any]]:
    """Each possible table with its name, and the vectors of ages that stand beside it."""
    if isinstance(stored, pd.DataFrame | Grid | Unreadable):
        yield name, stored, ages
    elif isinstance(stored, Mapping):
        vectors = {k: v for k, v in stored.items() if isinstance(v, pd.Series) and len(v) > 1}
        ages = [vector for key, vector in vectors.items() if fold(key) in _AGES] + list(ages)
        for key, item in stored.items():
            yield from _tables(item, f"{name}.{key}".removeprefix("."), ages)
        lengths = [len(vector) for vector in vectors.values()]
        for length in dict.fromkeys(n for n in lengths if lengths.count(n) > 1):
            columns = {key: vector for key, vector in vectors.items() if len(vector) == length}
            whole = name and len(columns) == len(vectors)
            title = name if whole else f"{name}.{'+'.join(list(columns)[:3])}".removeprefix(".")
            yield title, pd.DataFrame(columns), ages


def table_among(stored: Stored, file: str, options: Options) -> tuple[pd.DataFrame, str, list[str]]:
    """The table that `options.sheet` chooses or the only one, its name, and remarks on it."""
    if isinstance(stored, pd.Series):
        stored = stored.to_frame()
    found = {name: (item, ages) for name, item, ages in _tables(stored, "", ())}
    if not found:
        raise InputError(
            f"{file} holds no table. Save a data frame, a matrix, an array of matrices by age, "
            "or vectors of one length."
        )
    names = list(found)
    if options.sheet is not None and names == [""]:
        raise InputError(f"{file} holds one object, without a name. Drop {option('sheet')}.")
    if options.sheet is None and len(names) > 1:
        raise InputError(
            f"{file} holds several objects: {quoted(names)}. Choose one, as with "
            f"{option('sheet', names[0])}."
        )
    title = names[0] if options.sheet is None else chosen_name(options.sheet, names, "object")
    (item, ages), name = found[title], f"{file} (object {title!r})" if title else file
    if isinstance(item, Unreadable):
        raise InputError(f"Cannot read {name}. {item.advice}")
    if isinstance(item, pd.DataFrame):
        return item, name, item.attrs.get("remarks", [])
    if item.values.ndim > 3:
        raise InputError(
            f"{name} has {item.values.ndim} dimensions. Save one population, as an array of "
            "states by states by ages."
        )
    if item.values.ndim == 2:
        return _matrix(item), name, []
    frame, remarks = _in_blocks(item, ages, name, options)
    return frame, name, remarks


def _matrix(grid: Grid) -> pd.DataFrame:
    rows, columns = grid.labels
    if rows is not None and columns is None:
        columns = rows if len(rows) == grid.values.shape[1] else [""] * grid.values.shape[1]
    index = None if rows is None else pd.Index(rows, name=grid.titles[0] or None)
    return pd.DataFrame(grid.values, index, None if columns is None else pd.Index(columns))


def _stacking_axis(grid: Grid, beside: Sequence[Any]) -> int:
    """The dimension that counts the matrices, by the surest sign. By custom it is the last."""
    shape, labels = grid.values.shape, [set(side or ()) for side in grid.labels]
    signs = (
        [at for at in range(3) if fold(grid.titles[at]) in (*_AGES, "time")],
        [at for at in range(3) if labels[at - 1] & labels[at - 2]],  # The others name states.
        [at for at in range(3) if _are_ages(grid.labels[at])],
        [at for at in range(3) if shape[at] in map(len, beside)],
        [at for at in (0, 2) if shape[at - 1] == shape[at - 2]],
        [at for at in (0, 2) if shape[at] == max(shape)],
    )
    return next((axes[0] for axes in signs if len(axes) == 1), 2)


def _in_blocks(
    grid: Grid, beside: Sequence[Any], name: str, options: Options
) -> tuple[pd.DataFrame, list[str]]:
    """A block of rows for each age or population, and a remark on where any ages came from."""
    shape, axis = grid.values.shape, _stacking_axis(grid, beside)
    down, across = (at for at in range(3) if at != axis)
    layers: Any = grid.labels[axis]
    title, origin = "age", "its labels"
    if layers is None:
        layers = next((vector.to_numpy() for vector in beside if len(vector) == shape[axis]), None)
        origin = "the vector of ages in the file"
        if layers is None:
            layers, origin = _given_ages(shape[axis], name, options), option("ages")
    elif grid.titles[axis] or not _are_ages(layers):
        title = grid.titles[axis] or "layer"
    rows, columns = (
        list(grid.labels[at] or map(str, range(1, shape[at] + 1))) for at in (down, across)
    )
    blocks = np.moveaxis(grid.values, axis, 0).reshape(-1, shape[across])
    frame = pd.DataFrame(blocks, columns=pd.Index(columns))
    frame.insert(0, title, np.repeat(plain_floats(np.asarray(layers)), len(rows)), True)
    frame.insert(0, grid.titles[down] or "state", rows * shape[axis], True)
    remark = f"Dimension {axis + 1} of {name} is taken for the ages, which are from {origin}."
    return frame, [remark] * (title == "age")


def _given_ages(count: int, name: str, options: Options) -> Array:
    step = options.step or 1
    first, last = (0, np.nan) if options.ages is None else age_range(options)
    first = first if np.isfinite(first) else 0
    ages = (first + step * np.arange(count)).round(9)
    if abs(ages[-1] - last) < step / 100:
        return np.asarray(ages)
    low, high = written(float(ages[0])), written(float(ages[-1]))
    raise InputError(
        f"{name} has {count} matrices, and does not say for which ages. Give the first and the "
        f"last, as in ages=({low}, {high}) (--ages {low}-{high}), and {option('step')} if they "
        f"are not {step:g} apart."
    )
