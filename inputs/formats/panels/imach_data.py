"""The data file that IMaCh reads, which has a row for each person and no header.

A row holds a number, any covariates, a weight, the dates of birth and of death, and then for each
wave a date, a state and any covariates that vary. Dates are written as mm/yyyy.
"""

import re
from pathlib import Path

import numpy as np

from ....model.panel import ALIVE
from ....model.support.errors import InputError, counted, located
from ...options import Options
from ...tables import files
from ...tables.delimited import SPACES, RawRows
from ...tables.table import Table
from .codes import MISSING
from .dates import HIGH, LOW
from .histories import Histories
from .records import Records
from .times import Times
from .wide import stacked

IMPLIED = {"-1": ALIVE, "-2": MISSING}
_DATE = r"(?:\d\d?/\d{4}|\.)"
_ROW = re.compile(rf"[^\s,;]+([\s,;]+[-+\d.eNA]+)+?([\s,;]+{_DATE}){{3}}[\s,;]+-?\d")


def data_table(data: bytes, path: Path, options: Options) -> Table | None:
    """The cells of IMaCh's data file, or None for any other file.

    The search for a header would take dates for words, and the first person for the header.
    """
    top = data[:200_000].replace(b"\0", b"").decode("ascii", "ignore").splitlines()
    first = next((line.strip() for line in top if line.strip()[:1] not in ("", "#")), "")
    if options.sheet is not None or "/" not in first or not _ROW.match(first[:2000]):
        return None
    text, remark = files.decode(data, path.name, options.encoding)
    mark = next((mark for mark in ";," if first.count(mark) > 4), None)
    lines = enumerate(text.split("\n"), start=1)
    raw = RawRows.of((at, line.split(mark)) for at, line in lines if line.lstrip()[:1] != "#")
    # A separator may end every line.
    spare = int(first.endswith(mark or "\n") and not any(map(str.strip, raw.cells[:, -1])))
    width = int(np.bincount(raw.widths).argmax())
    if len(bad := np.flatnonzero(raw.widths != width)):
        raise located(
            f"{counted(len(bad), 'row', 'rows')} of {path.name} cannot be matched to its {width} "
            "columns.",
            [f"line {raw.lines[at]}: {raw.widths[at]} cells" for at in bad[:5]],
            "Give each person every wave, with 99/9999 for an unknown date.",
            len(bad),
        )
    return Table(
        path.name, [()] * (width - spare), list(raw.cells.T)[: width - spare], raw.lines, path,
        options.decimal, mark or SPACES, (remark,) if remark else (),
    )  # fmt: skip


def by_waves(table: Table) -> Table | None:
    """A table in IMaCh's layout with a row for each interview, or None if it has another."""
    # pandas and R number the columns of a file that has no header.
    if not all(re.fullmatch(r"([VX]?\d+)?", name) for names in table.headers for name in names):
        return None
    top = table.take(np.arange(min(len(table), 2000)))
    dates = [
        at
        for at in range(len(top.columns))
        if any(re.fullmatch(r"\d\d?/\d{4}", label) for label in top.distinct(at)[1])
    ]
    if len(dates) < 3 or dates[0] < 2:
        return None
    birth, n = dates[0], len(table.columns)
    begins = [at for at in dates if at >= birth + 2]
    size = begins[1] - begins[0] if len(begins) > 1 else 0
    if size < 2 or begins != list(range(birth + 2, n, size)) or (n - birth - 2) % size:
        raise InputError(
            f"{table.name} has no header, and does not follow IMaCh's layout: a number, any "
            "covariates, a weight, the dates of birth and death, then a date and a state for each "
            "of two or more waves. Correct it, or add a header."
        )
    covariates = [f"V{at + 1}" for at in range(birth - 2 + size - 2)]
    fixed = ["id", *covariates[: birth - 2], "survey_weight", "birth", "death"]
    varying = ["date", "state", *covariates[birth - 2 :]]
    groups = [[table.columns[at]] * len(begins) for at in range(len(fixed))]
    groups += [[table.columns[begin + at] for begin in begins] for at in range(size)]
    headers = [(name,) for name in fixed + varying]
    return stacked(table, headers, groups, range(1, len(begins) + 1))


def without_idle_rows(records: Records, found: Histories) -> Histories:
    """Without the rows of -1 that add nothing: a later row shows that the person was alive."""
    table, row = records.table, found.row
    idle = found.state == ALIVE
    idle &= np.append(np.diff(records.person[row]) == 0, False)
    for at, name in enumerate(table.names):
        if name.startswith("V"):
            codes = table.distinct(at)[0][row]
            idle &= codes == np.roll(codes, 1)
    records.drop("alive in an unknown state, and seen again later", idle)
    kept = ~idle
    return Histories(
        row[kept], found.age[kept], found.state[kept], found.earliest[kept], found.absorbing
    )


def death_code(records: Records, times: Times) -> tuple[str, ...]:
    """The highest code, if the dead have it and none of them had it while alive."""
    codes, labels = records.table.groups(records.at["state"])
    numbered = [label for label in labels if re.fullmatch("[0-9]+", label)]
    if times.death is None or not numbered:
        return ()
    highest = max(numbered, key=int)
    rows = np.flatnonzero(codes == labels.index(highest))
    died = times.death[LOW, records.person[rows]]
    # Most, so that one wrong row is reported as such and does not change what the code means.
    if (~np.isnan(died) & ~(times.rows[HIGH, rows] < died)).mean() <= 0.5:
        return ()
    records.notes.append(f"The highest code, {highest!r}, is taken for death.")
    return (highest,)
