"""Saved fits: JSON with a format number, which holds no interviews and no code but formulas."""

import gzip
import json
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...model.support import checks
from ...model.support.errors import InputError, warn
from ..tables import files
from .writing import Location, atomic

if TYPE_CHECKING:
    from ...fit.result import Fit

FORMAT = 1
_KEY = "mcwr_fit"


def write_fit(fit: "Fit", path: Location, *, inputs: Iterable[Location] = ()) -> None:
    """Save a fit as JSON, which `read_fit` and every command read, in later releases too.

    The file has the coefficients and their covariance, the formulas, the numbers of interviews
    by age and state, and the table of `fit.observed`. It has no row of the panel.

    Args:
        fit: The result of `fit.logits` or `fit.rates`. A failed fit is saved as failed.
        path: The file, whose name ends in .json or .json.gz.
        inputs: Files that must never be overwritten.

    Raises:
        InputError: If `fit` is no fit, or `path` cannot be written or is an input.

    Examples:
        >>> import mcwr, pandas as pd
        >>> ends = ["dead"] * 10 + ["alive"] * 30
        >>> rows = [(k, *row) for k in range(40) for row in [(70, "alive"), (71, ends[k])]]
        >>> panel = mcwr.read_panel(pd.DataFrame(rows, columns=["id", "age", "state"]))
        >>> mcwr.write_fit(mcwr.fit.logits(panel, "1"), "fit.json")
        >>> mcwr.read_fit("fit.json").converged
        True
    """
    from ...fit import Fit, stored

    if not isinstance(fit, Fit):
        raise InputError(
            f"Expected a fit, not a {type(fit).__name__}. For a model, use mcwr.write_model."
        )
    require_fit_name(path)
    plain = partial(json.dumps, ensure_ascii=False, allow_nan=False)
    parts: dict[str, Any] = {_KEY: FORMAT, **stored.as_data(fit)}
    text = "{\n" + ",\n".join(f"{plain(k)}: {plain(v)}" for k, v in parts.items()) + "\n}\n"
    # Better refused now, while the panel is at hand, than when it is needed.
    stored.from_data({key: part for key, part in json.loads(text).items() if key != _KEY})
    with atomic(path, inputs=inputs) as temporary:
        is_packed = temporary.suffix.lower() == ".gz"
        temporary.write_bytes(gzip.compress(text.encode(), mtime=0) if is_packed else text.encode())


def require_fit_name(path: Location) -> None:
    """Refuse a name that promises another format than JSON."""
    name = files.as_path(path).name.lower()
    if Path(name.removesuffix(".gz")).suffix not in ("", ".json"):
        raise InputError(f"A fit is saved as JSON, and not as {path}. End the name in .json.")


def read_fit(path: Location) -> "Fit":
    """A fit that `write_fit` or `mcwr fit --save` has saved.

    It does all that it did before, but for what needs the interviews: the bootstrap, and other
    age groups in `fit.observed`.

    Args:
        path: The file.

    Returns:
        The fit. If it had failed, a warning says why, and `converged` is False.

    Raises:
        InputError: If the file is no saved fit, is of a later format or is damaged, or if its
            formulas no longer give the terms that they gave.

    Examples:
        >>> import mcwr, pandas as pd
        >>> ends = ["dead"] * 10 + ["alive"] * 30
        >>> rows = [(k, *row) for k in range(40) for row in [(70, "alive"), (71, ends[k])]]
        >>> panel = mcwr.read_panel(pd.DataFrame(rows, columns=["id", "age", "state"]))
        >>> mcwr.write_fit(mcwr.fit.logits(panel, "1"), "fit.json")
        >>> mcwr.read_fit("fit.json").model().P.round(4).tolist()
        [[[0.75, 0.25]]]
    """
    file = files.as_path(path)
    data = files.read_bytes(file)
    if not is_saved_fit(data):
        raise InputError(
            f"{file.name} is not a saved fit. Make one with mcwr.write_fit, or `mcwr fit --save`."
        )
    return fit_in(data, file.name)


def is_saved_fit(data: bytes) -> bool:
    """Whether these are the contents of a saved fit, of any format."""
    return data[:100].lstrip(b"\xef\xbb\xbf \t\r\n")[:1] == b"{" and f'"{_KEY}"'.encode() in data


def fit_in(data: bytes, name: str) -> "Fit":
    """The fit in the contents of the file `name`."""
    from ...fit import stored
    from ...fit.result import findings_of

    advice = "Restore the file, or fit the panel again."
    try:
        parts = json.loads(data, object_pairs_hook=partial(checks.keyed, name))
    except (ValueError, RecursionError) as error:
        raise InputError(f"The saved fit {name} is damaged: {error}. {advice}") from None
    version = parts.pop(_KEY, None)
    if type(version) is int and version > FORMAT:
        raise InputError(
            f"{name} is a fit in format {version}, from a later version of mcwr. This one reads "
            f"format {FORMAT}. Upgrade mcwr."
        )
    try:
        if version != FORMAT:
            raise InputError(f"Its format, under {_KEY}, is {version!r}.")
        fit = stored.from_data(parts)
    except InputError as error:
        raise InputError(f"The saved fit {name} cannot be used. {error}\n{advice}") from None
    for message in findings_of(fit).failures:
        warn(f"The fit in {name} has failed. {message}")
    return fit
