"""Workbooks in which a chart has a sheet of its own."""

import pytest
import xlsxwriter

import mcwr


@pytest.fixture(params=["before", "after"])
def book(request, tmp_path):
    path = tmp_path / "shares.xlsx"
    with xlsxwriter.Workbook(path) as made:
        first = made.add_chartsheet("Figure") if request.param == "before" else None
        sheet, percent = made.add_worksheet("Data"), made.add_format({"num_format": "0%"})
        sheet.write_column(0, 0, ["age", 50, 60])
        sheet.write_column(0, 1, ["prevalence (%)", 0.1, 0.25], percent)
        chart = made.add_chart({"type": "line"})
        chart.add_series({"values": "=Data!$B$2:$B$3"})
        (first or made.add_chartsheet("Figure")).set_chart(chart)
    return path


@pytest.mark.parametrize("sheet", [None, "Data"])
def test_the_table_beside_a_chart_sheet_is_read(book, sheet):
    assert mcwr.read_prevalence(book, sheet=sheet).values.tolist() == [0.1, 0.25]


def test_choosing_the_chart_names_the_sheets_with_cells(book):
    with pytest.raises(mcwr.InputError, match=r"'Figure'.*holds a chart.*Choose from 'Data'"):
        mcwr.read_prevalence(book, sheet="Figure")
