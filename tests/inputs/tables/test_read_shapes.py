"""Published layouts give the numbers that were written into them."""

import math
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import mcwr
from mcwr import InputError, ModelWarning

AGES = [60, 65, 70, 75, 80, 85]
WOMEN = [0.035, 0.054, 0.086, 0.144, 0.246, 1.0]
MEN = [0.051, 0.079, 0.126, 0.208, 0.347, 1.0]


@pytest.fixture
def file(tmp_path):
    def write(*lines, name="t.csv"):
        (tmp_path / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
        return tmp_path / name

    return write


def life(source, **options):
    return mcwr.read_life_table(source, **{"last_age": "close", **options})


def risks(source, **options):
    return pytest.approx(life(source, **options).P[:, 0, 1].tolist())


def notes(source, **options):
    return " ".join(life(source, **options).notes)


def values(source, *column, said, **options):
    with pytest.warns(ModelWarning) as caught:
        found = mcwr.read_values(source, *column, **options)
    assert any(re.search(said, str(each.message)) for each in caught)
    return found.ages.tolist(), found.values.tolist(), found.end


def advised(read, name, at=0):
    """The value that an error gives for an option, in Python's form."""
    with pytest.raises(InputError) as error:
        read()
    return eval(re.findall(rf"\b{name}=(\S.*?) \(--", str(error.value))[at])


def rows(*columns, separator=","):
    return [separator.join(map(str, row)) for row in zip(*columns, strict=True)]


def blank(count=6):
    return [""] * count


TWO_TABLES = [
    "A title,,,,",
    ",age,qx,,other",
    *rows(blank(), AGES, WOMEN, blank(), "abcdef"),
    ",,,,",
    ",age,qx,,",
    *rows(blank(), AGES, MEN, blank(), blank()),
]


@pytest.mark.parametrize("workbook", [False, True])
@pytest.mark.parametrize(
    ("cells", "right"),
    [("B2:C8", WOMEN), ("$b$10:$c$16", MEN), ("B10", MEN), (10, MEN), ("10", MEN), ("2:8", WOMEN)],
)
def test_cells_choose_one_table_of_a_sheet(file, cells, right, workbook):
    path = file(*TWO_TABLES)
    if workbook:
        frame, path = pd.read_csv(path, header=None, dtype=str), path.with_suffix(".xlsx")
        frame.to_excel(path, header=False, index=False)
    assert right == risks(path, cells=cells)


@pytest.mark.parametrize("cells", ["C9:B2", "B", "0", "", "B2:", "two", -1, 1.5, True, "Z1:Z9", 99])
def test_cells_that_are_no_part_of_the_file_are_refused(file, cells):
    with pytest.raises(InputError, match="--cells"):
        life(file(*TWO_TABLES), cells=cells)


def test_an_empty_header_row_leads_to_the_next(file):
    path = file(*TWO_TABLES)
    assert risks(path, cells=advised(lambda: life(path, cells=9), "cells")) == MEN


def test_cells_of_a_data_frame_are_not_used():
    with pytest.warns(ModelWarning, match="cells.* is not used"):
        assert risks(pd.DataFrame({"age": AGES, "qx": MEN}), cells="A1:B3") == MEN


SEXES = {
    "titles": ["Men,,,Women,", "age,qx,,age,qx", *rows(AGES, MEN, blank(), AGES, WOMEN)],
    "centred": [",Men,,,Women", "age,qx,,age,qx", *rows(AGES, MEN, blank(), AGES, WOMEN)],
    "merged": ["Men,Men,Women,Women", "age,qx,age,qx", *rows(AGES, MEN, AGES, WOMEN)],
    "one age": [",Men,,Women,", "age,qx,dx,qx,dx", *rows(AGES, MEN, AGES, WOMEN, AGES)],
    "one function": [",Men,Women", "age,qx,qx", *rows(AGES, MEN, WOMEN)],
    "flags": [
        ";Men;;;;Women;;;",
        ";Risk [q(x)];;Dead [d(x)];;Risk [q(x)];;Dead [d(x)];",
        *rows(
            [f"{age} Jahre" for age in AGES],
            *(MEN, "e" * 6, AGES, "e" * 6, WOMEN, "p" * 6, AGES, "e" * 6),
            separator=";",
        ),
    ],
    "sections": ["age,qx", "Men,", *rows(AGES, MEN), "Women,", *rows(AGES, WOMEN)],
}


@pytest.mark.parametrize("layout", SEXES)
def test_blocks_are_populations(file, layout):
    path = file(*SEXES[layout])
    assert risks(path, where=advised(lambda: life(path), "where")) == MEN
    assert risks(path, where={"sex": "women"}) == WOMEN
    assert "column 'sex'" in notes(path, where={"sex": "women"})


def test_a_block_can_still_be_chosen_by_its_columns(file):
    assert risks(file(*SEXES["titles"]), columns={"qx": "column 4"}) == WOMEN


def test_each_block_keeps_its_own_ages(file):
    shorter = [*AGES[2:], "", ""], [*WOMEN[2:], "", ""]
    path = file("Men,,Women,", "age,qx,age,qx", *rows(AGES, MEN, *shorter))
    assert life(path, where={"sex": "Women"}).ages.tolist() == AGES[2:]
    assert WOMEN[2:] == risks(path, where={"sex": "Women"})
    path = file("age,qx,age,qx", *rows(AGES, MEN, *shorter))
    assert WOMEN[2:] == risks(path, where={"block": 2})


@pytest.mark.parametrize("frame", [False, True])
def test_a_folded_table_is_read_whole(file, frame):
    path = file(
        "x,qx,,x,qx", *rows(AGES[:4], MEN[:4], blank(4), *([*c[4:], "", ""] for c in (AGES, MEN)))
    )
    source = pd.read_csv(path).dropna(axis=1, how="all") if frame else path
    assert risks(source) == MEN
    assert "one table" in notes(source)


def test_unlike_tables_with_other_ages_are_never_mixed(file):
    path = file("age,qx,,age,cost", *rows(AGES, MEN, blank(), range(20, 80, 10), range(1, 7)))
    assert risks(path, cells=advised(lambda: life(path), "cells")) == MEN
    with pytest.raises(InputError, match=r"different ages.*'D:E'"):
        mcwr.read_values(path, "cost")
    assert mcwr.read_values(path, "cost", cells="D:E").ages.tolist() == [20, 30, 40, 50, 60, 70]
    with pytest.warns(ModelWarning, match="different ages"):
        mcwr.read_values(path, "cost", columns={"age": "column 1"})


@pytest.mark.parametrize("name", ["{}", "{} years", "X{}", "Age {}"])
def test_ages_across_the_columns(file, name):
    head = ",".join(["year", *map(name.format, AGES)])
    path = file(head, *(",".join(map(str, row)) for row in ([2020, *MEN], [2021, *WOMEN])))
    columns = advised(lambda: life(path), "columns", 1)
    where = advised(lambda: life(path, columns=columns), "where")
    assert risks(path, columns=columns, where=where) == MEN
    assert values(path, where={"year": 2021}, said="column 'age'")[:2] == (AGES, WOMEN)


def test_functions_in_rows_and_ages_across(file):
    path = file("function,60,65,70,75,80,85", ",".join(map(str, ["qx", *MEN])))
    assert risks(path) == MEN


def test_years_across_the_columns(file):
    path = file("age,2020,2021", *rows(AGES, MEN, WOMEN))
    columns = advised(lambda: life(path), "columns", 1)
    assert risks(path, columns=columns, where={"year": 2021}) == WOMEN
    assert risks(path, columns={"qx": "2021"}) == WOMEN
    assert mcwr.read_values(path, "2021").values.tolist() == WOMEN
    assert values(path, where={"year": 2020}, said="column 'year'")[1] == MEN


def test_keys_joined_by_commas_with_flags_and_stacked_indicators(file):
    lines = ["# Source: nobody", "freq,indic_de,sex,age,geo\\TIME_PERIOD\t2029 \t2030 \t2031 "]
    for sex, qx in (("F", WOMEN), ("M", MEN)):
        for age, q in zip(AGES, qx, strict=True):
            lines.append(f"A,PROBDEATH,{sex},Y{age},XX\t: \t: c\t{q:.3f} ep")
            lines.append(f"A,PROBSURV,{sex},Y{age},XX\t: \t: \t{1 - q:.3f} ")
            lines.append(f"A,LIFEXP,{sex},Y{age},XX\t: \t: \t: ")
    path = file(*lines, name="bulk.tsv")
    assert risks(path, where=advised(lambda: life(path), "where")) == WOMEN
    assert risks(path, where={"sex": "M", "indic_de": "PROBDEATH", "TIME_PERIOD": 2031}) == MEN
    assert "'ep'" in notes(path, where={"sex": "M"})
    assert "no numbers for '2029', '2030'" in notes(path, where={"sex": "M"})
    where = {"sex": "M", "indic_de": "PROBDEATH"}
    assert values(path, where=where, said="is split")[1] == MEN


def test_the_units_and_flags_of_indicators_are_no_populations(file):
    lines = ["Age group,Element,UOM,VECTOR,VALUE,STATUS"]
    for age, alive, q in ((80, 1000, 0.6), (90, 400, 0.95), (100, 20, 1)):
        lines.append(f"{age} years,Number of survivors at age x (lx),Number,v1{age},{alive},")
        lines.append(f"{age} years,Death probability (qx),Probability,v2{age},{q},E")
        lines.append(f"{age} years,Margin of error (m.e.(qx)),Probability,v3{age},0.01,")
    assert risks(file(*lines)) == [0.6, 0.95, 1]


def test_an_escaped_age_is_read(file):
    path = file("Age Group,qx", "&lt;1 year,0.004", "1-4 years,0.001", "5+ years,1")
    assert life(path).ages.tolist() == [0, 1, 5]


@pytest.mark.parametrize("mark", [" p", "E", "*", "¹", " (2)", " [a]", " 1)", " 1"])
def test_marks_after_numbers_are_ignored_with_a_note(file, mark):
    marked = [f"{q:.3f}{mark}" for q in MEN]
    path = file("age,qx", *rows(AGES, marked), "", "Footnotes:", '1,"Revised."', "2,Estimated")
    assert risks(path) == MEN
    assert f"in 6 cells of t.csv: {mark.strip()!r}" in notes(path)


def test_a_footnote_digit_never_joins_an_age_or_a_scale(file):
    table = ['age,"cost per 1,000 2"', "60 years,5", "70 years,6", "85 years 1,7"]
    with pytest.raises(InputError, match="not an age"):
        mcwr.read_values(file(*table), per=1, uneven=True)
    path = file(*table, "Notes:", "1. The oldest.", "2. In euros.")
    assert values(path, per=1, uneven=True, said="footnote")[0] == [60, 70, 85]
    with pytest.raises(InputError, match="per 1000"):
        mcwr.read_values(path)


@pytest.mark.parametrize("cell", ["0.0391)", "0.039 1", "1.2 bn", "$1.5 B", "10³", "3.5 m"])
def test_what_may_be_part_of_a_number_is_no_flag(file, cell):
    with pytest.raises(InputError, match="not a number"):
        mcwr.read_values(file("age,cost", "60,0.125", f"65,{cell}", "70,0.5", "75,0.625"))


def test_a_table_as_displayed_with_its_footnotes(file):
    path = file(
        '"A table"', '"Sex","Females"', '"Element","Survivors (lx) 1"', '"Age group","2031"',
        ',"Number"', '"70 years","100,000"', '"71 years","98,500"', '"72 years","49,250"', "",
        "Footnotes:", '1,"First note."', '2,"Second note."', '"How to cite: nobody."',
    )  # fmt: skip
    assert risks(path, decimal=advised(lambda: life(path), "decimal")) == [0.015, 0.5, 1]


def groups(file, *labels):
    return file("age,cost", *(f"{label},{at + 1}" for at, label in enumerate(labels)))


@pytest.mark.parametrize(
    ("labels", "ages", "kept", "end", "said"),
    [
        ("50-69 50-59 60-69 70+ 60+ Total", [50, 60, 70], [2, 3, 4], math.inf, "not '50-69', '60"),
        ("Y83 Y84 Y85 Y_GE84 Y_GE86", [83, 84, 85, 86], [1, 2, 3, 5], math.inf, "not 'Y_GE84'"),
        (
            "82 83 84 85 86 85+",
            [82, 83, 84, 85],
            [1, 2, 3, 6],
            math.inf,
            "'85', '86' would be finer",
        ),
        ("16+ 45-54 55-64 65+", [45, 55, 65], [2, 3, 4], math.inf, "only '16\\+' cover"),
        ("50-54 55-59 60-64 50+", [50, 55, 60], [1, 2, 3], 65, "only '50\\+' cover"),
        ("[0,5) [5,10) [0,10) [10,20)", [0, 5, 10], [1, 2, 4], 20, "overlap"),
        ("40-49 50-69 50-54 60-64 70+ 40+", [40, 50, 70], [1, 2, 5], math.inf, "would be finer"),
    ],
)
def test_the_finest_age_groups_are_kept(file, labels, ages, kept, end, said):
    path = groups(file, *(f'"{label}"' for label in labels.split()))
    assert values(path, said=said) == (ages, kept, end)


@pytest.mark.parametrize(
    "labels", ["50-54 54-59 60-64 65+", "50-54 55-64 60-64 65+", "40-44 50-54 55-59 60+ 40+"]
)
def test_a_mistyped_or_missing_group_is_not_hidden(file, labels):
    with pytest.raises(InputError, match=r"gap or an overlap|repeat"):
        mcwr.read_values(groups(file, *labels.split()))


def test_groups_without_numbers_give_way_to_their_total(file):
    path = file("age,cost", "75-79,1", "80-84,2", "85-89,:", "90+,:", "85+,3")
    assert values(path, said="overlap") == ([75, 80, 85], [1, 2, 3], math.inf)


@pytest.mark.parametrize("cell", ["", "about 1"])
def test_a_group_without_a_number_or_a_total_is_an_error(file, cell):
    path = file("age,cost", f"70-74,{cell}", "75-79,2", "80-84,3", "85+,4", "80+,5")
    with pytest.raises(InputError, match="line 2, column 'cost'"):
        mcwr.read_values(path)


def test_a_first_value_that_looks_like_a_year_is_no_header(file):
    path = file("age,cost", "under 65,2000", "65-74,2500", "75+,4000")
    assert mcwr.read_values(path).values.tolist() == [2000, 2500, 4000]


def test_a_mistyped_age_among_the_headers_gives_a_warning(file):
    path = file("year,6O,65,70,75", "2020,0.5,0.6,0.7,0.8")
    assert values(path, "value", said="'6O'.*not read")[0] == [65, 70, 75]


def test_missing_oldest_ages_leave_an_open_age(file):
    path = file("Age Male", "104 0.5", "105 0.8", "106 0.000000", "107 .", "108+ .", name="Mx.txt")
    model = mcwr.read_life_table(path, columns={"mx": "Male"})
    # Half of those who die in the year live half of it, and then the rate is 0.8 for life.
    assert mcwr.analytic.summary(model).mean["total"] == pytest.approx(0.8 + 0.6 / 0.8)
    assert "105 is taken as the open age" in " ".join(model.notes)


def test_missing_ages_before_100_give_a_warning_and_those_between_an_error(file):
    with pytest.warns(ModelWarning, match="no usable numbers from age 62"):
        life(file("age,mx", "60,0.01", "61,0.02", "62,", "63,"))
    with pytest.raises(InputError, match="is missing"):
        life(file("age,mx", "60,0.01", "61,", "62,0.02", "63,0.03"))


def test_numbered_states_are_no_ages():
    states = [str(5 * at) for at in range(1, 13)]
    matrix = np.eye(12, k=1) * 0.25 + np.eye(12) * 0.75
    matrix[-1, -1] = 1
    model = mcwr.read_transitions(
        pd.DataFrame(matrix, index=states, columns=states), last_age="open"
    )
    assert model.states == tuple(states[:-1])


def test_records_of_people_keep_their_shape(file):
    path = file(
        "age,2018,2020,age.1,ill", "71,1,0,60,0", "60,1,1,75,1", "83,0,1,70,1", "65,1,0,68,1"
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert mcwr.read_survey(path, "2020", groups=[60]).prevalence().values.tolist() == [0.5]
        assert len(mcwr.read_lives(file("id,20,30,40", "1,2.5,3.5,1.5", "2,1.5,2.5,0.5"))) == 2
