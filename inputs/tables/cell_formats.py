"""Which cells of a workbook are shown as percentages. The fast reader of values does not tell."""

import io
import re
import warnings
import zipfile


class Percent(str):
    """The text of a fraction that its workbook shows as a percentage: 0.205 for 20.5%."""


def mark_percentages(rows: list[list[str]], data: bytes, sheet: str) -> None:
    """Turn the cells of `rows` that an xlsx sheet formats as percentages into `Percent`."""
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
