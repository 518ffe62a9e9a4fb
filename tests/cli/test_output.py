"""Exit status and output: standard streams, full disks, locales and memory."""

import io
import json
import os
import subprocess
import sys
import weakref

import pandas as pd
import pytest

from mcwr import analytic
from mcwr.cli.main import main

LIFE = "age,qx\n0,0.5\n1,1\n"  # Half live half a year, and half a year and a half.
NAMED = "age,from,to,p\n" + "".join(
    f"{age},健康,健康,{1 - q}\n{age},健康,dead,{q}\n" for age, q in ((0, 0.5), (1, 1))
)


class Trickle(io.RawIOBase):
    """An unbuffered stream that takes seven bytes at a time, and fails once `room` is used."""

    def __init__(self, room=10**9, error=None):
        self.taken, self.room, self.error = b"", room, error

    def writable(self):
        return True

    def write(self, data):
        if len(self.taken) >= self.room:
            raise self.error
        self.taken += bytes(data[:7])
        return len(data[:7])


def status_into(stream, line, monkeypatch, encoding="utf-8"):
    with monkeypatch.context() as patch, pytest.raises(SystemExit) as stopped:
        patch.setattr(sys, "stdout", io.TextIOWrapper(stream, encoding, write_through=True))
        main(line.split())
    return stopped.value.code


@pytest.mark.parametrize("line", ["summary italy", "summary italy --format csv", "--help"])
def test_output_is_whole_or_the_status_says_that_it_is_not(command, line, monkeypatch, capfd):
    whole, stream = command(line)[1], Trickle()
    assert status_into(stream, line, monkeypatch) == 0
    assert stream.taken.decode().splitlines() == whole.splitlines()
    assert status_into(Trickle(20, BrokenPipeError()), line, monkeypatch) == 141
    assert status_into(Trickle(20, OSError(28, "No space left")), line, monkeypatch) == 2
    assert "Cannot write standard output: No space left. Free some" in capfd.readouterr().err


@pytest.mark.skipif(os.name != "posix", reason="needs ulimit")
def test_unbuffered_output_that_is_cut_off_is_a_write_error(tmp_path):
    script = 'ulimit -f 4; exec "$0" -B -u -m mcwr moments italy --format csv > cut.csv'
    done = subprocess.run(
        ["sh", "-c", script, sys.executable], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, "Cannot write standard output" in done.stderr) == (2, True)


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "shift_jis"])
@pytest.mark.parametrize("line", ["summary --format csv", "summary --format json", "summary -o -"])
def test_data_are_utf8_under_any_locale(command, tmp_path, monkeypatch, line, encoding):
    (tmp_path / "t.csv").write_text(NAMED, encoding="utf-8")
    stream = Trickle()
    assert status_into(stream, f"{line} t.csv", monkeypatch, encoding) == 0
    assert "健康" in stream.taken.decode("utf-8")


def test_a_dash_is_standard_input_or_output_and_never_a_file(command, tmp_path):
    exported = command("export - -o -", piped=LIFE)[1]
    rows = json.loads(command("summary - -o - --format json", piped=exported)[1])
    assert (rows[-1]["mean"], rows[-1]["variance"]) == pytest.approx((1, 0.25))
    records = pd.read_csv(io.StringIO(LIFE)).to_json(orient="records")
    assert json.loads(command("summary - --format json", piped=records)[1]) == rows
    lives = command("simulate italy -n 3000 --seed 1 --lives -")[1]
    assert "3,000 external lives" in command("validate italy --lives -", piped=lives)[1]
    page = command("report - -n 100 --seed 1 -o -", piped=LIFE)[1]
    assert page.startswith("<!DOCTYPE html>") and page.rstrip().endswith("</html>")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("report t.csv -o r.pdf", "print the page from a browser"),
        ("report t.csv -o absent/r.html", "no folder"),
        ("report t.csv --save -", "a folder"),
        ("init daly -o -", "a folder"),
        ("demo -o -", "a folder"),
        ("simulate t.csv -o t.csv", "is an input"),
        ("simulate t.csv --lives l.csv --histories h.xlsx", "End its name in"),
        ("simulate t.csv --lives - -o -", "the same file"),
        ("methods t.csv --figure f.gif", "Choose .svg"),
        ("convergence t.csv --figure absent/f.svg", "no folder"),
        ("validate t.csv -o .", "is a folder"),
    ],
)
def test_output_options_are_checked_before_the_work(command, tmp_path, monkeypatch, line, message):
    (tmp_path / "t.csv").write_text(LIFE)
    monkeypatch.setattr("mcwr.microsim.runner.Run.map", lambda *_: pytest.fail("Work began."))
    status, out, err = command(line)
    assert (status, out, message in err) == (2, "", True), err
    assert [path.name for path in tmp_path.iterdir()] == ["t.csv"]


@pytest.mark.parametrize(
    ("error", "status"),
    [(EOFError(), 70), (OSError(28, "No space left"), 2), (MemoryError(), 2)],
)
def test_no_error_has_the_status_of_a_failed_verdict(command, monkeypatch, error, status):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(analytic, "summary", fail)
    assert command("summary italy")[0] == status


@pytest.mark.parametrize("options", ["", "--format csv", "--format json", "-o s.xlsx"])
def test_sensitivities_of_many_populations_are_not_held_together(
    command, tmp_path, monkeypatch, options
):
    deaths = [0.1, 0.2, 0.3, 0.4, 0.5]
    rows = "".join(f"g{k},0,{q}\ng{k},1,1\n" for k, q in enumerate(deaths))
    (tmp_path / "t.csv").write_text("group,age,qx\n" + rows)
    solve, held = analytic.sensitivity, weakref.WeakSet()

    def counting(*arguments, **choices):
        assert len(held) <= 1
        result = solve(*arguments, **choices)
        held.add(result)
        return result

    monkeypatch.setattr(analytic, "sensitivity", counting)
    status, out, err = command(f"sensitivity t.csv --by group {options}")
    assert status == 0, err
    if not options:
        assert len(out.splitlines()) < 30 and "g4" in out
        return
    readers = {"csv": pd.read_csv, "json": pd.read_json}
    read = readers.get(options.split()[1], lambda _: pd.read_excel("s.xlsx", engine="calamine"))
    found = read(io.StringIO(out)).query("statistic == 'mean' and age == 0 and to == 'D'")
    found = found.query("parameter == 'transition'").drop_duplicates("group")
    # The mean is 1.5 - q.
    assert found["elasticity"].tolist() == pytest.approx([-q / (1.5 - q) for q in deaths])
