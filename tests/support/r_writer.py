"""R's serialization in its text form, as R Internals (section 1.8) describes it."""

import numpy as np


class R:
    """A vector or a list, with attributes. A dot in an attribute's name is written as `_`."""

    def __init__(self, values, **attributes):
        self.values, self.attributes = values, attributes


def _string(text):
    escaped = "".join(f"\\{byte:03o}" for byte in text.encode())
    return [0x8009, len(text.encode()), escaped]


def _pairs(named):
    items = [[0x402, 1, *_string(name), *_item(value)] for name, value in named.items()]
    return [part for item in items for part in item] + [254]


def _item(item):
    if item is None:
        return [254]
    item = item if isinstance(item, R) else R(item)
    values = [item.values] if isinstance(item.values, str) else list(item.values)
    if isinstance(item.values, tuple):
        kind, body = 19, [part for value in values for part in _item(value)]
    elif isinstance(values[0], str):
        kind, body = 16, [part for value in values for part in _string(value)]
    else:
        kind = 13 if isinstance(values[0], int | np.integer) else 14
        body = ["NA" if value is None else value for value in values]
    named = {name.strip("_").replace("_", "."): v for name, v in item.attributes.items()}
    flags = kind + 0x200 * bool(named) + 0x100 * ("class" in named)
    return [flags, len(values), *body, *(_pairs(named) if named else [])]


def _text(parts):
    return "".join(f"{part}\n" for part in ["A", 2, 263169, 131840, *parts]).encode()


def rds(item):
    return _text(_item(item))


def rdata(**objects):
    return b"RDA2\n" + _text(_pairs(objects))


def data_frame(**columns):
    first = next(iter(columns.values()))
    rows = list(range(1, len(getattr(first, "values", first)) + 1))
    classes = ["tbl_df", "tbl", "data.frame"]
    return R(tuple(columns.values()), names=list(columns), class_=classes, row_names=rows)


def array(values, *dimnames):
    values = np.asarray(values, dtype=float)
    more = {"dimnames": dimnames} if dimnames else {}
    return R(values.ravel(order="F").tolist(), dim=list(values.shape), **more)
