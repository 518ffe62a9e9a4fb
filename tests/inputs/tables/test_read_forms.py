"""The same table, saved in the ways that people save it, gives the same model."""

import gzip

import numpy as np
import pandas as pd
import pytest

import mcwr
from mcwr import InputError

HEADER = ["country", "age", "HH", "HU", "HD", "UH", "UU", "UD"]
P = np.array(
    [
        [[0.9, 0.075, 0.025], [0.25, 0.625, 0.125]],
        [[0.85, 0.1, 0.05], [0.2, 0.6, 0.2]],
        [[0.7, 0.2, 0.1], [0.1, 0.5, 0.4]],
    ]
)
ROWS = [["Österreich", str(50 + k), *map(str, P[k].ravel())] for k in range(3)]
MODEL = mcwr.Model(P, ages=[50, 51, 52], states=["H", "U"], last_age="close")
FRAME = pd.DataFrame(ROWS, columns=HEADER).astype(dict.fromkeys(HEADER[1:], float))


def text(rows=ROWS, header=HEADER, sep=",", end="\n"):
    return "".join(sep.join(row) + end for row in [header, *rows])


def numbers(change):
    return [[*row[:2], *map(change, row[2:])] for row in ROWS]


def read(path, **options):
    return mcwr.read_transitions(path, last_age="close", **options)


COMMAS = numbers(lambda cell: cell.replace(".", ","))
FORMS = {
    "plain": text(),
    "tabs": text(sep="\t"),
    "bars": text(sep=" | "),
    "aligned": "".join("".join(c.rjust(12) for c in row) + "\n" for row in [HEADER, *ROWS]),
    "aligned labels with spaces": text([["New Zealand", *r[1:]] for r in ROWS], sep="   "),
    "utf-8 with a mark": text().encode("utf-8-sig"),
    "utf-16": text(sep="\t").encode("utf-16"),
    "utf-16 without a mark": text().encode("utf-16-be"),
    "cp1252": text().encode("cp1252"),
    "cp1251": text().replace("Österreich", "Российская Федерация").encode("cp1251"),
    "gzip": gzip.compress(text().encode()),
    "windows line ends": text(end="\r\n"),
    "old mac line ends": text(end="\r"),
    "no last line end": text().rstrip(),
    "semicolons and decimal commas": text(COMMAS, sep=";"),
    "spaces and decimal commas": text(COMMAS, sep=" "),
    "quoted decimal commas": text([[f'"{cell}"' for cell in row] for row in COMMAS]),
    "declared separator": "sep=;\n" + text(sep=";"),
    "percent signs": text(numbers(lambda cell: f"{float(cell) * 100:.1f} %")),
    "full-width digits": text().replace("0.9,", "０．９,"),
    "title and notes": f"Table 3, women\nYear:,2015\n\n{text()}\nSource: SHARE, 2015\n* revised\n",
    "padded title": f"Table 3,,,,,,,\n,,,,,,,\n{text()},,,,,,,\nNote: rounded,,,,,,,\n",
    "comments": "# made in 2024, run 7\n" + text().replace("\nÖ", "\n# checked\nÖ"),
    "empty rows": text(end="\n\n,,,,,,,\n"),
    "a row of units": text([["", "years", *"------"], *ROWS]),
    "a row of dashes": text([["", *"-------"], *ROWS]),
    "repeated header": text(ROWS[:1]) + text(ROWS[1:]),
    "trailing separators": text(end=",\n"),
    "write.csv": text([[f'"{k + 1}"', *row] for k, row in enumerate(ROWS)], ['""', *HEADER]),
    "write.table": text([[f'"{k + 1}"', *row] for k, row in enumerate(ROWS)], sep=" "),
    "lower case": text(header=[name.lower() for name in HEADER]),
    "stray spaces": text([[f" {c}\xa0" for c in row] for row in ROWS], [f" {h} " for h in HEADER]),
    "reversed rows": text(ROWS[::-1]),
    "a row twice": text([*ROWS, ROWS[0]]),
    "NA and . in unused columns": text([[*r, "NA", "."] for r in ROWS], [*HEADER, "id", "se"]),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_saved_form_gives_the_clean_model(form, tmp_path):
    content = FORMS[form]
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    assert read(path) == MODEL


def test_a_data_frame_gives_the_clean_model():
    assert read(FRAME) == read(FRAME.set_index("age")) == read(FRAME.astype(str)) == MODEL


def test_a_stata_file_gives_the_clean_model(tmp_path):
    FRAME.to_stata(tmp_path / "t.dta", write_index=False, version=118)
    assert read(tmp_path / "t.dta", where={"country": "österreich"}) == MODEL


def test_a_workbook_with_several_sheets_asks_for_one(tmp_path):
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        FRAME.iloc[:1].to_excel(book, sheet_name="Men", index=False)
        FRAME.to_excel(book, sheet_name="Women", index=False, startrow=3, startcol=1)
    with pytest.raises(InputError, match=r"'Men', 'Women'.*--sheet"):
        read(tmp_path / "t.xlsx")
    assert read(tmp_path / "t.xlsx", sheet="women") == read(tmp_path / "t.xlsx", sheet=2) == MODEL


def test_a_guessed_encoding_is_reported_and_can_be_set(tmp_path):
    (tmp_path / "t.csv").write_bytes(text().replace("Österreich", "Česko").encode("cp1250"))
    assert "--encoding" in read(tmp_path / "t.csv").notes[1]
    assert read(tmp_path / "t.csv", encoding="cp1250", where={"country": "Česko"}) == MODEL


def values(tmp_path, content, **options):
    (tmp_path / "v.csv").write_text(content, encoding="utf-8")
    return mcwr.read_values(tmp_path / "v.csv", **options)


@pytest.mark.parametrize(
    "cells",
    [("1,234.5", "12,000"), ("1.234,5", "12.000"), ("1 234,5", "12 000"), ("$1'234.5", "1.2e4")],
)
def test_thousands_separators_are_read(cells, tmp_path):
    found = values(tmp_path, f"age;cost\n50;{cells[0]}\n51;{cells[1]}\n")
    assert found.values.tolist() == [1234.5, 12000]


def test_a_number_with_two_readings_asks_for_the_decimal_mark(tmp_path):
    content = "age;cost\n50;1,234\n51;2,500\n"
    with pytest.raises(InputError, match=r"'1,234'.*line 2.*--decimal"):
        values(tmp_path, content)
    assert values(tmp_path, content, decimal=",").values.tolist() == [1.234, 2.5]
    assert values(tmp_path, content, decimal=".").values.tolist() == [1234, 2500]


def test_points_that_may_group_thousands_ask_for_the_decimal_mark(tmp_path):
    with pytest.raises(InputError, match="--decimal"):
        values(tmp_path, "age\tcost\n50\t900\n51\t1.200\n")


def test_a_header_that_names_a_scale_asks_whether_to_apply_it(tmp_path):
    content = "age,onsets per 1000\n50,4\n51,5\n"
    with pytest.raises(InputError, match="per=1000"):
        values(tmp_path, content)
    assert values(tmp_path, content, per=1000).values.tolist() == [0.004, 0.005]


def test_a_label_in_merged_cells_holds_for_its_whole_group(tmp_path):
    content = "sex,age,v\nf,50,1\n,51,2\nm,50,3\n,51,4\n"
    assert values(tmp_path, content, where={"sex": "m"}).values.tolist() == [3, 4]


@pytest.mark.parametrize(
    ("labels", "ages", "end"),
    [
        (["<1 year", "1-4 years", "5–9", "10+"], [0, 1, 5, 10], np.inf),
        (["0", "1-4", "5 to 9"], [0, 1, 5], 10),
        (["[15,20)", "[20,25)"], [15, 20], 25),
        (["(15,20]", "(20,Inf]"], [15, 20], np.inf),
        (["50-55", "55-60"], [50, 55], 60),
        (["50-54", "55-59"], [50, 55], 60),
        (["109", "110+"], [109, 110], np.inf),
        (["Under 65", "65 and over"], [0, 65], np.inf),
        (["Y_LT1", "Y1-4", "Y_GE5"], [0, 1, 5], np.inf),
        (["0", "15", "25", "45"], [0, 15, 25, 45], 65),
    ],
)
def test_age_labels_become_exact_ages(labels, ages, end, tmp_path):
    found = values(tmp_path, "age,v\n" + "".join(f'"{label}",0.5\n' for label in labels))
    assert (found.ages.tolist(), found.end) == (ages, end)


def test_rounded_monthly_ages_become_months():
    ages = 50 + np.arange(25) / 12
    model = read(pd.DataFrame({"age": ages.round(4), "HH": 0.9, "HD": 0.1}))
    assert model.ages == pytest.approx(ages, abs=1e-12)
    assert (model.steps == 1 / 12).all()


def test_a_population_called_total_is_not_taken_for_a_note(tmp_path):
    rows = [f"{sex},{age},0.5\n" for sex in ("Female", "Total") for age in range(1200)]
    assert len(values(tmp_path, "sex,age,v\n" + "".join(rows), where={"sex": "Total"}).ages) == 1200
