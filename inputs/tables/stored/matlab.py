"""MATLAB's files, up to version 7."""

import io
import math
import struct
import zlib
from typing import Any

import numpy as np
import pandas as pd

from ....model.support.errors import InputError
from .archives import require_size
from .objects import Grid, Stored, Unreadable, collection

_COMPRESSED = 15


def matlab_objects(data: bytes, name: str) -> Stored:
    """The variables of a file by name."""
    from scipy.io import loadmat

    if data[124:128] in (b"\0\2IM", b"\2\0MI"):
        raise InputError(
            f"{name} is in MATLAB's format 7.3, which cannot be read. Load it in MATLAB, and save "
            "it again with save('file.mat', '-v7')."
        )
    require_size(_unpacked_size(data), name)
    variables = loadmat(io.BytesIO(data))  # type: ignore[arg-type]
    return {key: _stored(value, name) for key, value in variables.items() if key[:2] != "__"}


def _unpacked_size(data: bytes) -> int:
    """Each variable begins with its size, inside any compression."""
    form, at, total = "<II" if data[126:128] == b"IM" else ">II", 128, 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(form, data, at)
        if kind == _COMPRESSED:
            head = zlib.decompressobj().decompress(data[at + 8 : at + 8 + min(size, 4096)], 8)
            total += struct.unpack(form, head)[1]
        at += 8 + size
    return total


def _stored(value: Any, name: str) -> Stored:
    if hasattr(value, "toarray"):
        require_size(8 * math.prod(value.shape), name)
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
