"""The cells of a workbook's sheet, as its merged ranges and number formats show them."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterable
from xml.etree import ElementTree

from ...model.support.errors import InputError, quoted
from ..options import option
from .cells import Percent, is_value, tidy, written
from .stored.objects import chosen_name

_Corner = tuple[int, int]
_ODF = "{urn:oasis:names:tc:opendocument:xmlns:%s:1.0}"


def is_workbook(data: bytes) -> bool:
    """Whether `data` begins as xlsx, ods and xls files do."""
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheet(data: bytes, name: str, sheet: str | int | None) -> tuple[list[list[str]], str]:
    """The cells of one sheet as text, and the sheet's name."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = book.sheet_names
        # A chart on a sheet of its own has no cells, and old versions of the reader fail on it.
        sheets = [s for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        with_cells = [s.name for s in sheets]
        if sheet is None:
            shown = [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible]
            used = [title for title in shown if book.get_sheet_by_name(title).height > 0]
            tables = [title for title in used if book.get_sheet_by_name(title).width > 1] or used
            if len(tables) > 1:
                raise InputError(
                    f"{name} has several sheets: {quoted(tables)}. "
                    f"Choose one with {option('sheet')}."
                )
            sheet = (tables or with_cells or names)[0]
        title = chosen_name(sheet, names, "sheet")
        if title not in with_cells:
            raise InputError(
                f"The sheet {title!r} of {name} holds a chart or macros, and no table. Choose "
                f"from {quoted(with_cells) or 'another workbook'} with {option('sheet')}."
            )
        found = book.get_sheet_by_name(title)
        cells = [list(map(written, row)) for row in found.to_python(skip_empty_area=False)]
        merged = found.merged_cell_ranges
        if merged is None:
            merged = _apply_ods_formats(cells, data, title)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in the Rust reader is no Exception.
        raise InputError(
            f"{name} is not a workbook that can be read ({error}). Save it again as xlsx, without "
            "a password."
        ) from None
    _apply_xlsx_formats(cells, data, title)
    _fill_merged(cells, merged)
    return cells, title


def _fill_merged(rows: list[list[str]], ranges: Iterable[tuple[_Corner, _Corner]]) -> None:
    """Repeat the value of each merged range in the cells that it stands for.

    It stands for none in a row or column that has nothing else, nor as a title or a note.
    """
    ranges = [(a, b) for a, b in ranges if a[0] < len(rows) and a[1] < len(rows[0])]
    own = [list(row) for row in rows] if ranges else []
    counts = [sum(map(bool, row)) for row in own]
    used = [any(column) for column in zip(*own, strict=True)]
    for (top, left), (bottom, right) in ranges:
        cell, across = own[top][left], range(left, min(right + 1, len(used)))
        below = own[bottom + 1] if bottom + 1 < len(own) else [""] * len(used)
        if counts[top] < 2:
            across = across[:1]
        elif not is_value(tidy(cell)):
            # A heading over a value and its flag names only the value.
            kinds = [is_value(tidy(below[at])) if below[at] else None for at in across]
            if kinds[0] and not all(kinds):
                across = across[:1]
        for row in range(top, min(bottom + 1, len(rows))):
            for at in across:
                if counts[row] and used[at]:
                    rows[row][at] = cell


def _apply_ods_formats(
    rows: list[list[str]], data: bytes, sheet: str
) -> list[tuple[_Corner, _Corner]]:
    """Mark the percentages of an ods sheet in `rows`, and give its merged ranges."""
    archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
    if archive is None or "content.xml" not in archive.namelist():
        return []
    content, table = archive.read("content.xml"), _ODF % "table"
    if b"percentage" not in content and b"-spanned" not in content:
        return []
    sheets = ElementTree.fromstring(content).iter(f"{table}table")
    lines = next(s for s in sheets if s.get(f"{table}name") == sheet).iter(f"{table}table-row")

    def count(element: ElementTree.Element, what: str) -> int:
        return int(element.get(f"{table}number-{what}", 1))

    ranges, top = [], 0
    for line in lines:
        left, repeated = 0, rows[top : top + count(line, "rows-repeated")]
        for cell in line:
            end = left + count(cell, "columns-repeated")
            if cell.get(_ODF % "office" + "value-type") == "percentage":
                for row in repeated:
                    row[left:end] = map(Percent, row[left:end])
            last = top + count(cell, "rows-spanned") - 1, left + count(cell, "columns-spanned") - 1
            if last != (top, left):
                ranges.append(((top, left), last))
            left = end
        top += count(line, "rows-repeated")
    return ranges


def _as_shown(text: str, value: object, form: str) -> str:
    """The text of a cell, where its number format `form` changes what it means."""
    # A sign in quotes or after a backslash is only printed, and scales nothing.
    code = re.sub(r'"[^"]*"|[\\_*].|\[[^]]*]', "", form).lower()
    if isinstance(value, datetime.date):
        known_to_month = "m" in code and "y" in code and "d" not in code and value.day == 1
        return f"{value:%Y-%m}" if known_to_month else text
    if not isinstance(value, int | float):
        return text
    if "%" in code:
        return Percent(text)
    return f"{text}+" if re.fullmatch(r'[0#]+[\\" ]*\+"?', form) else text


def _apply_xlsx_formats(rows: list[list[str]], data: bytes, sheet: str) -> None:
    """Make the cells of `rows` what an xlsx sheet shows: percentages, months and ages such as 85+.

    The fast reader of values does not tell a cell's format.
    """
    try:
        styles = zipfile.ZipFile(io.BytesIO(data)).read("xl/styles.xml")
        if not re.search(rb'numFmtId="(9|10|17)"|%|formatCode="[^"]*(\+|yy|YY)', styles):
            return
        import openpyxl  # type: ignore[import-untyped]

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            cells = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)[sheet]
            cells.reset_dimensions()
            for row, formatted in zip(rows, cells.iter_rows(), strict=False):
                for at, cell in enumerate(formatted[: len(row)]):
                    row[at] = _as_shown(row[at], cell.value, cell.number_format or "")
    except Exception:  # Another kind of workbook. `Table.divisor` warns of what may be fractions.
        return
