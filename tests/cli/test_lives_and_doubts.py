from pathlib import Path

import pytest


@pytest.mark.parametrize("name", ["validate", "report -n 1000"])
def test_where_chooses_among_the_lives(command, name):
    Path("m.csv").write_text("sex,age,HH,HD\nf,0,0.5,0.5\nf,1,0,1\nm,0,0.5,0.5\nm,1,0,1\n")
    women = "sex,H\n" + "f,0.5\nf,1.5\n" * 200
    Path("women.csv").write_text(women)
    Path("both.csv").write_text(women + "m,1.5\n" * 100)
    status, out, err = command(f"{name} m.csv --where sex=f --lives both.csv")
    page = "".join(path.read_text("utf-8") for path in Path().glob("*.html"))
    assert status == 0, out + err
    assert "Kept 400 of the 500 rows" in err + page
    status, _, err = command(f"{name} m.csv --where sex=m --lives women.csv")
    assert status == 2
    assert "No row of women.csv" in err


def test_a_doubt_is_printed_once(command):
    rows = "".join(f"{age},0.8,0.1,0.1,0.2,0.5,0.3\n" for age in range(30))
    Path("m.csv").write_text("age,HH,HU,HD,UH,UU,UD\n" + rows)
    _, out, err = command("uncertainty m.csv --start H --sample-size H=1000 --draws 50")
    assert (out + err).count("repeat across") == 1
