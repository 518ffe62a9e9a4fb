"""The cells of a workbook's sheet, and which of them are shown as percentages."""

import io
import re
import warnings
import zipfile
from collections.abc import Sequence

from ...model.support.errors import InputError, quoted, unknown
from ..options import option
from .cells import Percent, written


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
        title = _sheet_name(sheet, names)
        if title not in with_cells:
            raise InputError(
                f"The sheet {title!r} of {name} holds a chart or macros, and no table. Choose "
                f"from {quoted(with_cells) or 'another workbook'} with {option('sheet')}."
            )
        rows = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in the Rust reader is no Exception.
        raise InputError(
            f"{name} is not a workbook that can be read ({error}). If it is a zip archive, unpack "
            "it; otherwise save it again as xlsx, without a password."
        ) from None
    cells = [[written(cell) for cell in row] for row in rows]
    _mark_percentages(cells, data, title)
    return cells, title


def _sheet_name(sheet: str | int, names: Sequence[str]) -> str:
    if isinstance(sheet, str):
        for name in names:
            if name.strip().casefold() == sheet.strip().casefold():
                return name
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise unknown("sheet", sheet, names)


def _mark_percentages(rows: list[list[str]], data: bytes, sheet: str) -> None:
    """Turn the cells of `rows` that an xlsx sheet formats as percentages into `Percent`.

    The fast reader of values does not tell a cell's format.
    """
    try:
        styles = zipfile.ZipFile(io.BytesIO(data)).read("xl/styles.xml")
        if not re.search(rb'numFmtId="(9|10)"|%', styles):
            return
        import openpyxl  # type: ignore[import-untyped]

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            cells = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)[sheet]
            cells.reset_dimensions()
            for row, formatted in zip(rows, cells.iter_rows(), strict=False):
                for at, cell in enumerate(formatted[: len(row)]):
                    # A sign in quotes or after a backslash is only printed, and scales nothing.
                    code = re.sub(r'"[^"]*"|[\\_*].', "", cell.number_format or "")
                    if "%" in code and isinstance(cell.value, int | float):
                        row[at] = Percent(row[at])
    except Exception:  # Another kind of workbook. `Table.divisor` warns of what may be fractions.
        return
