"""Files of other programs, archives and formatted workbooks give what the plain table does."""

import bz2
import gzip
import io
import lzma
import pickle
import re
import struct
import sys
import zipfile
from datetime import date
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from r_writer import R, array, data_frame, rdata, rds
from scipy import sparse
from scipy.io import savemat

import mcwr
from mcwr import InputError, ModelWarning
from mcwr.cli.main import main
from mcwr.model.support import limits

# From H, the steps begun in H and U are the first row of (I - U)^-1: 40/3 and 4.
U = np.array([[0.85, 0.12], [0.25, 0.6]])
TOTAL = 40 / 3 + 4 - 0.5
BY_AGE = np.stack([U, 0.9 * U, 0.8 * U, 0.7 * U], axis=2)
LONG = {
    "origin": ["H", "H", "H", "U", "U", "U"],
    "dest": ["H", "U", "D", "H", "U", "D"],
    "p": [0.85, 0.12, 0.03, 0.25, 0.6, 0.15],
}
CSV = pd.DataFrame(LONG).to_csv(index=False).encode()


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(data, name="file"):
    Path(name).write_bytes(data)
    return name


def made(write):
    write("made")
    return Path("made").read_bytes()


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def mat(**variables):
    buffer = io.BytesIO()
    savemat(buffer, variables, do_compression=True)
    return buffer.getvalue()


def cell_array(items, shape=-1):
    cells = np.empty(len(items), dtype=object)
    for at, item in enumerate(items):
        cells[at] = item
    return cells.reshape(shape)


def workbook(rows, merged=(), formats=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    for cell, form in (formats or {}).items():
        book.active[cell].number_format = form
    return made(book.save)


def rows_of(columns):
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def refusal(*arguments, read=mcwr.read_transitions, **options):
    with pytest.raises(InputError) as caught:
        read(*arguments, **options)
    return str(caught.value)


def means(capsys, *arguments):
    with pytest.raises(SystemExit) as end:
        main(["summary", *arguments, "--format", "csv"])
    assert end.value.code == 0, capsys.readouterr().err
    return pd.read_csv(io.StringIO(capsys.readouterr().out)).set_index("measure")["mean"]


WRITERS = {
    "rds": lambda c: gzip.compress(rds(data_frame(**c))),
    "RData": lambda c: lzma.compress(rdata(table=data_frame(**c), n=[3.0])),
    "SPSS": lambda c: made(lambda p: pyreadstat.write_sav(pd.DataFrame(c), p)),
    "zsav": lambda c: made(lambda p: pyreadstat.write_sav(pd.DataFrame(c), p, compress=True)),
    "xpt": lambda c: made(lambda p: pyreadstat.write_xport(pd.DataFrame(c), p)),
    "Stata 10": lambda c: made(lambda p: pd.DataFrame(c).to_stata(p, write_index=False)),
    "Parquet": lambda c: pd.DataFrame(c).to_parquet(),
    "struct": lambda c: mat(s={name: cell_array(values) for name, values in c.items()}),
    "cell array": lambda c: mat(
        c=cell_array([cell for row in rows_of(c) for cell in row], (-1, len(c)))
    ),
    "JSON": lambda c: pd.DataFrame(c).to_json(orient="records").encode(),
    "bzip2": lambda c: bz2.compress(pd.DataFrame(c).to_csv(index=False).encode()),
    "zip": lambda c: zipped(
        {"a/t.csv": pd.DataFrame(c).to_csv(index=False), "README.txt": "", "__MACOSX/._t": ""}
    ),
    "zipped xlsx": lambda c: zipped({"t.xlsx": workbook(rows_of(c))}),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_each_format_is_told_by_its_bytes_on_standard_input(kind, capsys, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(WRITERS[kind](LONG))))
    assert means(capsys, "-")["total"] == pytest.approx(TOTAL)


@pytest.mark.parametrize("kind", WRITERS)
def test_every_reader_takes_each_format(kind):
    table = saved(WRITERS[kind]({"age": [70, 71], "qx": [0.25, 0.5], "adl": [0.125, 0.375]}))
    assert mcwr.read_life_table(table, last_age="open").P[:, 0, 0].tolist() == [0.75, 0.5]
    assert mcwr.read_values(table, "adl").values.tolist() == [0.125, 0.375]
    assert mcwr.read_prevalence(table, "adl").values.tolist() == [0.125, 0.375]
    assert mcwr.read_survey(table, "adl", groups=[70]).mean().values.tolist() == [0.25]
    assert mcwr.read_lives(table)["adl"].tolist() == [0.125, 0.375]
    results = saved(WRITERS[kind]({"measure": ["H", "U"], "mean": [12.5, 4.25]}))
    assert list(map(float, mcwr.read_results(results)["mean"])) == [12.5, 4.25]
    waves = {"id": [1, 1, 1], "age": [70, 72, 73], "state": ["well", "well", "dead"]}
    panel = mcwr.read_panel(saved(WRITERS[kind](waves)))
    assert panel.transitions.loc["well", ["well", "dead"]].tolist() == [1, 1]


@pytest.mark.parametrize("kind", WRITERS)
def test_a_file_that_is_cut_short_is_refused_without_a_word_of_encodings(kind):
    data = WRITERS[kind](LONG)
    assert "encoding" not in refusal(saved(data[: len(data) // 3]))


@pytest.mark.parametrize(
    "data",
    [
        pickle.dumps(LONG),
        b"%PDF-1.7\n\xe2\xe3\xcf\xd3",
        np.random.default_rng(0).bytes(3000),
        np.arange(500.0).tobytes(),
        np.arange(55_000, 58_000, dtype="<i4").tobytes(),
    ],
    ids=["pickle", "pdf", "noise", "floats", "integers"],
)
@pytest.mark.parametrize("encoding", [None, "utf-8", "utf-16"])
def test_a_binary_file_is_never_told_to_name_its_encoding(data, encoding):
    message = refusal(saved(data), encoding=encoding)
    assert "is not a table that can be read" in message and "encoding" not in message


def test_the_member_that_the_error_names_gives_the_table(capsys):
    saved(zipped({"data/a b.csv": CSV, "other.csv.gz": gzip.compress(CSV)}), "two.zip")
    member = refusal("two.zip").split("such as ")[1]
    for name in (member, "two.zip/OTHER.csv.gz"):
        assert means(capsys, name)["total"] == pytest.approx(TOTAL)
    assert "Did you mean 'other.csv.gz'" in refusal("two.zip/other.csv")
    assert "no zip archive" in refusal(saved(CSV) + "/t.csv")


def test_a_prevalence_and_a_study_may_be_members(capsys):
    study = 'format = 1\n[model]\nfile = "p.csv"\n'
    members = {"life.csv": "age,mx\n70+,0.1", "adl.csv": "age,a,b\n70+,0.5,0.25"}
    saved(zipped({**members, "p.csv": CSV, "s.toml": study}), "all.zip")
    found = means(capsys, "all.zip/life.csv", "--prevalence", "all.zip/adl.csv:b")
    assert found["unhealthy"] == pytest.approx(2.5)
    assert means(capsys, "all.zip/s.toml")["total"] == pytest.approx(TOTAL)


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        bz2.compress,
        lambda data: lzma.compress(data, preset=0),
        lambda data: zipped({"t.csv": data}),
        lambda data: zipped({"t.csv.gz": gzip.compress(data)}),
        lambda data: zipped({"[Content_Types].xml": "", "xl/worksheets/sheet1.xml": data}),
        lambda data: mat(U=np.frombuffer(data).reshape(1000, -1)),
        lambda data: mat(U=sparse.eye(1000, format="csc")),
        lambda data: pd.DataFrame({"p": np.frombuffer(data)}).to_parquet(),
    ],
    ids=["gzip", "bzip2", "xz", "zip", "nested", "xlsx", "mat", "sparse", "parquet"],
)
def test_what_unpacks_past_the_limit_is_refused(pack, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 100_000)
    assert "when unpacked, is larger than the limit" in refusal(saved(pack(bytes(400_000))))


def test_a_large_stream_is_read_whole_or_refused_by_its_beginning(monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 2**24)
    padded = CSV.replace(b"U,D", (b" " * 1000 + b"\n") * 2000 + b"U,D")
    assert mcwr.read_transitions(saved(gzip.compress(padded))).P[0, 1, 2] == pytest.approx(0.15)
    # The damage lies just before the limit, so it would be met by unpacking that far.
    piece = gzip.compress(bytes(2**20))
    assert "larger than the limit" in refusal(saved(piece * 15 + b"damage" + piece * 50))


@pytest.mark.parametrize(
    "data",
    [
        mat(U=U.T),
        mat(U=sparse.csc_matrix(U.T), n=3),
        mat(U=U.astype(np.float32)),
        rds(array(U)),
        rds(array(U, ["H", "U"], ["H", "U"])),
        rds(array(U, ["1", "2"], None)),
        b"from,1,2,3\n1,85,12,3\n2,25,60,15\n",
    ],
    ids=["columns", "sparse", "single", "R", "named", "row names", "percent"],
)
def test_a_stored_matrix_is_a_model(data):
    model = mcwr.read_transitions(saved(data))
    assert np.allclose(model.P[0, :, :2], U, rtol=0, atol=1e-15)


AGES = ["60", "61", "62", "63"]


@pytest.mark.parametrize(
    "data",
    [
        mat(U=BY_AGE, age=np.arange(60, 64)),
        mat(s={"U": BY_AGE.transpose(2, 1, 0), "ages": np.arange(60, 64)}),
        mat(U=cell_array(list(BY_AGE.T)), x=np.arange(60, 64)),
        rds(array(BY_AGE, ["H", "U"], ["H", "U"], AGES)),
        rds(R(tuple(array(U.T) for U in BY_AGE.T), names=AGES)),
    ],
    ids=["array", "ages first", "cells", "R array", "R list"],
)
def test_matrices_by_age_take_the_ages_in_the_file(data):
    model = mcwr.read_transitions(saved(data), last_age="open")
    assert model.ages.tolist() == [60, 61, 62, 63]
    assert np.allclose(model.P[:, :, :2], BY_AGE.transpose(2, 0, 1))


def test_matrices_without_ages_ask_for_them():
    file = saved(mat(U=BY_AGE))
    assert "ages=(0, 3)" in refusal(file)
    assert "step=" in refusal(file, ages=(60, 75))
    for ages, step, expected in (((0, 3), None, [0, 1, 2, 3]), ((60, 75), 5, [60, 65, 70, 75])):
        model = mcwr.read_transitions(file, ages=ages, step=step, last_age="open")
        assert model.ages.tolist() == expected
        assert np.allclose(model.P[:, :, :2], BY_AGE.transpose(2, 0, 1))


def test_layers_that_are_no_ages_are_populations():
    file = saved(rds(array(BY_AGE[..., :2], ["H", "U"], ["H", "U"], ["women", "men"])))
    assert "layer: 'women', 'men'" in refusal(file, orientation="rows")
    model = mcwr.read_transitions(file, where={"layer": "men"}, orientation="rows")
    assert np.allclose(model.P[0, :, :2], 0.9 * U)


@pytest.mark.parametrize(
    "data",
    [
        mat(U=U, V=U / 2),
        rdata(U=array(U), V=array(U / 2)),
        mat(c=cell_array([U, U / 2] * 2, (2, 2))),
    ],
    ids=["MATLAB", "R", "cells"],
)
def test_sheet_chooses_an_object(data):
    name = re.search(r"sheet='(.+?)'", refusal(saved(data)))[1]
    assert np.allclose(mcwr.read_transitions("file", sheet=name).P[0, :, :2], U)
    assert np.allclose(mcwr.read_transitions("file", sheet=2, orientation="rows").P[0, 0, 0], 0.425)


@pytest.mark.parametrize(("at", "byte"), [(176, 8), (176, 14), (177, 200), (145, 8), (144, 5)])
def test_a_damaged_matlab_file_does_not_crash_the_interpreter(at, byte):
    data = bytearray(made(lambda path: savemat(path, {"U": U, "V": U}, appendmat=False)))
    data[at] = byte  # The type of U's numbers, its flag for complex ones, or its class.
    assert "damaged" in refusal(saved(data))


def test_matlabs_newest_format_gets_advice():
    header = b"MATLAB 7.3 MAT-file".ljust(124) + struct.pack("<H", 0x200) + b"IM"
    assert "'-v7'" in refusal(saved(header + bytes(384) + b"\x89HDF"))


def labelled(kind, columns, labels):
    frame = pd.DataFrame(columns)
    if kind == "Stata":
        return saved(made(lambda p: frame.to_stata(p, write_index=False, value_labels=labels)))
    if kind == "SPSS":
        return saved(made(lambda p: pyreadstat.write_sav(frame, p, variable_value_labels=labels)))
    columns = dict(columns)
    for name, known in labels.items():
        if kind == "haven":
            known = R(list(known), names=list(known.values()))
            columns[name] = R(columns[name], labels=known, class_="haven_labelled")
        else:
            columns[name] = R(columns[name], levels=list(known.values()), class_="factor")
    return saved(rds(data_frame(**columns)))


LABELLING = ["Stata", "SPSS", "haven", "factor"]
STATES = {1: "well", 2: "ill", 3: "gone"}


@pytest.mark.parametrize("kind", LABELLING)
@pytest.mark.parametrize(("sex", "healthy", "gone"), [("2", "1", "3"), ("Male", "well", "gone")])
def test_rows_and_states_answer_to_code_and_label(kind, sex, healthy, gone, capsys):
    columns = {"origin": [1, 1, 1, 2, 2, 2] * 2, "dest": [1, 2, 3] * 4, "sex": [1] * 6 + [2] * 6}
    columns["p"] = [0.5, 0.25, 0.25] * 2 + LONG["p"]
    file = labelled(kind, columns, {"origin": STATES, "dest": STATES, "sex": {1: "f", 2: "male"}})
    found = means(capsys, file, "--where", f"sex={sex}", "--healthy", healthy, "--absorbing", gone)
    assert found[["unhealthy", "total"]].tolist() == pytest.approx([4, TOTAL])


@pytest.mark.parametrize("kind", LABELLING)
def test_a_panels_states_answer_to_code_and_label(kind):
    waves = {"id": [1] * 4, "age": [70, 72, 74, 75], "state": [1, 2, 2, 3]}
    file = labelled(kind, waves, {"state": STATES})
    for well, ill, gone in ((1, 2, 3), ("well", "ill", "gone"), ("well", 2, "gone")):
        panel = mcwr.read_panel(file, states={"H": well, "U": ill}, absorbing={"D": gone})
        assert panel.transitions[["H", "U", "D"]].to_numpy()[:2].tolist() == [[0, 1, 0], [0, 1, 1]]


@pytest.mark.parametrize("kind", LABELLING[:3])
def test_answers_have_codes_and_labels(kind):
    columns = {"age": [70] * 4, "sat": [0, 5, 10, 7], "adl": [0, 1, 0, 0], "area": [1, 2, 2, 2]}
    columns |= {"pain": [1, 2, 9, 2], "band": [1, 1, 2, 2]}
    labels = {"sat": {0: "worst", 10: "best"}, "adl": {0: "none", 1: "some"}}
    labels |= {"area": {1: "Other", 2: "Other"}, "pain": {9: "keine Angabe"}}
    file = labelled(kind, columns, labels | {"band": {1: "10-19", 2: "20-29"}})
    assert mcwr.read_survey(file, "sat").mean().values.tolist() == [5.5]
    for levels in (None, 1, "some"):
        assert mcwr.read_survey(file, "adl").prevalence(levels).values.tolist() == [0.25]
    for area, mean in ((1, 0), ("other", 5.5), ([1, 2], 5.5)):
        assert mcwr.read_survey(file, "sat", where={"area": area}).mean().values.tolist() == [mean]
    with pytest.warns(ModelWarning, match=r"9 \('keine Angabe'\)"):
        mcwr.read_survey(file, "pain").mean()
    answered = mcwr.read_survey(file, "pain", where={"pain": [1, 2]})
    assert answered.mean().values == pytest.approx(5 / 3)
    assert "not numbers" in refusal(read=mcwr.read_survey(file, "band").mean)


def test_a_factors_codes_are_a_scale_only_if_it_is_ordered_and_has_no_numbers():
    def answers(levels, *classes):
        factor = R([1, 2, 2, 2], levels=levels, class_=[*classes, "factor"])
        return mcwr.read_survey(saved(rds(data_frame(age=[70] * 4, a=factor))), "a")

    assert answers(["poor", "good"], "ordered").mean().values.tolist() == [1.75]
    assert answers(["0", "1"]).prevalence(1).values.tolist() == [0.75]
    assert "not numbers" in refusal(read=answers(["good", "poor"]).mean)
    assert "levels=" in refusal(read=answers(["fine", "limited"]).prevalence)


def test_rs_dates_are_dates():
    days = [(date(year, 7, 1) - date(1970, 1, 1)).days for year in (1930, 2000)]
    file = saved(rds(data_frame(id=[1, 2], born=R(days, class_="Date"))))
    assert mcwr.read_lives(file)["born"].tolist() == ["1930-07-01", "2000-07-01"]


def test_single_precision_loses_its_noise():
    frame = pd.DataFrame({"age": [50, 50.1, 50.2, 50.3], "HH": 0.8, "HD": 0.2, "HU": 0, "UD": 1})
    frame = frame.assign(UU=0).astype("float32")
    stata = saved(made(lambda p: frame.to_stata(p, write_index=False)))
    for source in (frame, stata, saved(frame.to_parquet(), "parquet")):
        model = mcwr.read_transitions(source, last_age="open")
        assert model.ages.tolist() == [50, 50.1, 50.2, 50.3] and model.P[0, 0, 0] == 0.8


def test_msms_names_of_transitions_are_read():
    rates = (
        "transition,rate\nState 1 - State 1,-0.3\nState 1 - State 2,0.2\nState 1 - State 3,0.1\n"
    )
    file = saved(f"{rates}State 2 - State 2,-0.5\nState 2 - State 3,0.5\n".encode())
    assert "rates=True" in refusal(file)
    model = mcwr.read_transitions(file, rates=True)
    assert model.states == ("State 1", "State 2")
    assert np.diag(model.P[0]) == pytest.approx(np.exp([-0.3, -0.5]))


def test_merged_cells_hold_for_their_whole_range_but_a_title_does_not():
    rows = [["Table 1"], ["age", *LONG]] + [
        [age, *r] for age in (80, 81) for r in rows_of(LONG)[1:]
    ]
    merged = ["A1:D1", "A3:A8", "A9:A14", "B3:B5", "B6:B8"]
    model = mcwr.read_transitions(saved(workbook(rows, merged)), last_age="open")
    assert model.ages.tolist() == [80, 81] and np.allclose(model.P[:, :, :2], U)


def test_merged_headings_leave_the_columns_their_names():
    rows = [["Age", "From H", None, None, "From U"], [None, "HH", "HU", "HD", "UH", "UU", "UD"]]
    rows += [[age, *LONG["p"]] for age in (80, 81)]
    file = saved(workbook(rows, ["A1:A2", "B1:D1", "E1:G1"]))
    assert np.allclose(mcwr.read_transitions(file, last_age="open").P[:, :, :2], U)
    rows = [["age", "cost", None], [70, 5, "e"], [71, 6, None]]
    assert mcwr.read_values(saved(workbook(rows, ["B1:C1"])), "cost").values.tolist() == [5, 6]


def test_formats_make_open_ages_and_months():
    rows = [["age", "cost", "born"], [80, 5, date(1940, 3, 1)], [85, 6, date(1935, 3, 1)]]
    file = saved(workbook(rows, formats={"A3": '0"+"', "C2": "mm/yyyy", "C3": "dd/mm/yyyy"}))
    assert mcwr.read_values(file, "cost").end == np.inf
    assert [born[:10] for born in mcwr.read_lives(file)["born"]] == ["1940-03", "1935-03-01"]


def test_an_ods_sheet_has_merged_cells_and_percentages():
    def cell(value, kind="float", more=""):
        held = f'office:value="{value}"' if kind != "string" else ""
        text = f"<text:p>{value}</text:p>"
        return (
            f'<table:table-cell office:value-type="{kind}" {held} {more}>{text}</table:table-cell>'
        )

    rows = [
        cell("age", "string") + cell("disabled (%)", "string"),
        cell(70) + cell(0.25, "percentage", 'table:number-rows-spanned="2"'),
        cell(71) + "<table:covered-table-cell/>",
    ]
    odf = "urn:oasis:names:tc:opendocument:xmlns"
    spaces = " ".join(f'xmlns:{name}="{odf}:{name}:1.0"' for name in ("office", "table", "text"))
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    parts = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest/>",
        "content.xml": f"<office:document-content {spaces}><office:body><office:spreadsheet>"
        f'<table:table table:name="a">{body}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>",
    }
    assert mcwr.read_prevalence(saved(zipped(parts))).values.tolist() == [0.25, 0.25]
