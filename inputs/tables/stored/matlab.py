"""MATLAB's files, up to version 7."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ....model.support.errors import InputError
from .archives import require_size
from .objects import Grid, Stored, Unreadable, collection

_MATRIX, _COMPRESSED = 14, 15
_PLAIN = {*range(1, 8), 9, 12, 13, 16, 17, 18}
# How many plain elements make an array of each class: text, sparse, then the kinds of number.
_PARTS = {4: 4, 5: 6} | dict.fromkeys(range(6, 16), 4)


def matlab_objects(data: bytes, name: str) -> Stored:
    """The variables of a file by name."""
    from scipy.io import loadmat

    if data[124:128] in (b"\0\2IM", b"\2\0MI"):
        raise InputError(
            f"{name} is in MATLAB's format 7.3, which cannot be read. Load it in MATLAB, and save "
            "it again with save('file.mat', '-v7')."
        )
    _check(data, name)
    variables = loadmat(io.BytesIO(data))  # type: ignore[arg-type]
    return {key: _stored(value, name) for key, value in variables.items() if key[:2] != "__"}


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the contents of each element."""
    at = 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # A small element holds its size and contents within its tag.
            yield kind & 0xFFFF, data[at + 4 : at + 8]
            size = 0
        else:
            yield kind, data[at + 8 : at + 8 + size]
        at += 8 + size + (kind != _COMPRESSED) * (-size % 8)


def _check(data: bytes, name: str) -> None:
    """Refuse a file that is too large, or so damaged that scipy would crash the interpreter."""
    order, total = "<" if data[126:128] == b"IM" else ">", 0
    for kind, contents in _elements(memoryview(data)[128:], order):
        if kind == _COMPRESSED:
            tag = zlib.decompressobj().decompress(contents[:4096], 8)
            kind, size = struct.unpack(f"{order}II", tag)
            require_size(total := total + size, name)
            contents = memoryview(zlib.decompressobj().decompress(contents, size + 8))[8:]
        if kind != _MATRIX or not _is_sound(contents, order):
            raise ValueError("it is damaged")


def _is_sound(matrix: memoryview, order: str) -> bool:
    parts = list(_elements(matrix, order))
    if not parts:
        return True
    flags = struct.unpack_from(f"{order}I", parts[0][1])[0]
    if (count := _PARTS.get(flags & 0xFF)) is not None:
        is_complex = bool(flags & 0x800)
        return len(parts) >= count + is_complex and all(kind in _PLAIN for kind, _ in parts)
    return all(
        kind in _PLAIN or (kind == _MATRIX and _is_sound(part, order)) for kind, part in parts
    )


def _stored(value: Any, name: str) -> Stored:
    if hasattr(value, "toarray"):
        require_size(8 * math.prod(value.shape), name)
        value = value.tocsc()
        value.check_format(full_check=True)  # A damaged index would crash the interpreter.
        value = value.toarray()
    if type(value).__name__ == "MatlabOpaque":
        return Unreadable(
            "It is a table, a string or another object that only MATLAB can open. Save a table T "
            "with writetable(T, 'file.csv'), or as table2struct(T, 'ToScalar', true)."
        )
    if type(value) is not np.ndarray or not value.size or value.dtype.kind == "c":
        return None
    is_vector = value.size == max(value.shape)
    if value.dtype.names:
        if value.size == 1:
            return {field: _stored(value[field].item(), name) for field in value.dtype.names}
        return {field: _stored(value[field], name) for field in value.dtype.names}
    if value.dtype == object:
        items = [_stored(item, name) for item in value.ravel()]
        single = [item.iloc[0] for item in items if isinstance(item, pd.Series) and len(item) == 1]
        if not single or len(single) + sum(item is None for item in items) < len(items):
            places = [f"{{{','.join(str(i + 1) for i in at)}}}" for at in np.ndindex(value.shape)]
            return collection(items, None if is_vector else places)
        cells = iter(single)
        filled = [None if item is None else next(cells) for item in items]
        value = np.array(filled, dtype=object).reshape(value.shape)
        if not is_vector and value.ndim == 2 and all(isinstance(c, str | None) for c in value[0]):
            return pd.DataFrame(value[1:], columns=[c or "" for c in value[0]]).infer_objects()
    if value.dtype.kind in "fiu":
        value = value.astype(value.dtype.newbyteorder("="))
    return pd.Series(value.ravel()).infer_objects() if is_vector else Grid.bare(value)
