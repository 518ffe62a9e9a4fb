"""Which column is taken as the share unhealthy."""

import pytest

from mcwr import ModelWarning
from mcwr.inputs.source import Options, load

pytestmark = pytest.mark.filterwarnings("error::mcwr.ModelWarning")


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "life.csv").write_text("age,mx\n60,0.1\n61,0.1\n62+,0.1\n")
    (tmp_path / "p.csv").write_text(
        "age,able,healthy,adl\n60,0.9,0.9,0.1\n61,0.7,0.7,0.3\n62+,0.5,0.5,0.5\n"
    )


def study(folder, observed, **options):
    text = f'format = 1\nobserved_prevalence = {observed}\n[model]\nfile = "life.csv"\n'
    (folder / "s.toml").write_text(text)
    return load("s.toml", Options(**options))[0]


def test_the_column_is_noted_once(tmp_path):
    notes = study(tmp_path, "0.2", prevalence="p.csv:adl").model.notes
    assert notes[1:] == ("The share unhealthy is taken from the column 'adl' of p.csv.",)


def test_a_falling_share_warns_and_the_advice_works():
    with pytest.warns(ModelWarning, match="'able' of p.csv.* 90% to 50%.* rename .* 'healthy'"):
        load("life.csv", Options(prevalence="p.csv:able"))
    with pytest.warns(ModelWarning, match="1 minus it"):
        (found,) = load("life.csv", Options(prevalence="p.csv:healthy"))
    assert found.observed_prevalence.values == pytest.approx([0.1, 0.3, 0.5])
    assert "1 minus the column 'healthy' of p.csv" in found.model.notes[-1]


def test_a_study_names_its_column_and_warns_of_a_falling_share(tmp_path):
    able = '{ file = "p.csv", column = "able" }'
    with pytest.warns(ModelWarning, match="falls with age"):
        assert "column 'able' of p.csv" in study(tmp_path, able).model.notes[-1]
    with pytest.warns(ModelWarning, match="one_minus"):
        study(tmp_path, "[0.9, 0.7, 0.5]")
    found = study(tmp_path, f"{{ one_minus = {able} }}")
    assert found.observed_prevalence.values == pytest.approx([0.1, 0.3, 0.5])
    assert "worked out from the column 'able' of p.csv" in found.model.notes[-1]
