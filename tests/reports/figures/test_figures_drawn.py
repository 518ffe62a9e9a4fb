"""What the figures show, and what they leave alone."""

import io
import subprocess
import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from fitting import small_panels
from matplotlib.figure import Figure

import mcwr
from mcwr import analytic, compare, microsim, rewards
from mcwr.reports import figures, save_figure

ODD = r"<b>$\x$ & y"
PANELS = {
    "joint": 1, "agreement": 3, "margins": 3, "by_age": 4, "transitions": 2, "states": 1,
    "variance_components": 3, "convergence": 2, "methods": 2, "populations": 2, "distribution": 1,
    "life_course": 2, "sensitivity": 2, "decomposition": 2, "uncertainty": 2, "step_lengths": 4,
    "observed": 3, "scenarios": 1,
}  # fmt: skip


@pytest.fixture(scope="module")
def arguments():
    model, other = (mcwr.examples.italy(k).replace(states=[ODD, "_U"]) for k in ("ADL", "SRH"))
    measures = {state: rewards.occupancy(state) for state in model.states}
    first = {ODD: measures[ODD]}
    joint, summary = analytic.joint(model, measures), analytic.summary(model, measures)
    return {
        "joint": [joint],
        "agreement": [joint, microsim.simulate(model, measures, n=50_000, seed=1)],
        "margins": [joint],
        "by_age": [analytic.moments(model, measures)],
        "transitions": [model],
        "states": [model],
        "observed": [mcwr.read_panel(small_panels.counted().replace({"H": ODD, "U": "_U"}))],
        "variance_components": [summary],
        "convergence": [
            compare.convergence(model, measures, sizes=(10, 100), replicates=5, seed=1)
        ],
        "methods": [compare.methods(model, measures, n=100, seed=1)],
        "step_lengths": [
            compare.methods(mcwr.Model(model.P[0], states=model.states), measures, n=2, seed=1)
        ],
        "populations": [{ODD: summary, "other": analytic.summary(other, measures)}],
        "scenarios": [compare.scenarios({"base": model, ODD: other}, measures, n=0)],
        "distribution": [analytic.distribution(model, first)],
        "life_course": [analytic.life_course(model, "_U")],
        "sensitivity": [analytic.sensitivity(model, measures)],
        "decomposition": [analytic.decompose(model, other, first)],
        "uncertainty": [analytic.uncertainty(model, measures, bootstrap=[model, other])],
    }


def texts(figure):
    """Each line of text in the figure as it is drawn."""
    drawn = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(drawn, format="svg")
    return [
        each.text or "" for each in ElementTree.fromstring(drawn.getvalue()).findall(".//{*}text")
    ]


def test_every_figure_is_tested_here():
    assert sorted(PANELS) == sorted(figures.__all__)


@pytest.mark.parametrize("name", PANELS)
def test_a_name_stays_text_nothing_is_cut_off_and_the_style_is_unchanged(name, arguments):
    before = dict(dict.items(matplotlib.rcParams))
    figure = getattr(figures, name)(*arguments[name])
    assert any(ODD in text for text in texts(figure))
    used, whole = figure.get_tightbbox(), figure.bbox_inches.padded(0.02)
    assert whole.contains(*used.min) and whole.contains(*used.max)
    assert dict(dict.items(matplotlib.rcParams)) == before


@pytest.mark.parametrize("name", PANELS)
def test_the_given_axes_are_drawn_on(name, arguments):
    figure = Figure()
    spare, *axes = figure.subplots(1, PANELS[name] + 1)
    given = axes[0] if len(axes) == 1 else axes
    assert getattr(figures, name)(*arguments[name], ax=given) is figure
    assert all(ax.has_data() for ax in axes)
    assert not spare.has_data() and len(figure.axes) == len(axes) + 1


def test_a_name_that_begins_with_an_underscore_is_in_the_legend(arguments):
    assert "_U" in texts(figures.life_course(*arguments["life_course"]))


def test_half_steps_are_binned_so_that_their_spacing_does_not_show(arguments):
    joint = arguments["joint"][0]
    cells = figures.joint(joint).axes[0].collections[0].get_array()
    assert cells.sum() == pytest.approx(100, abs=0.3)
    assert not np.ma.is_masked(cells[:10, 20:40])  # Unbinned, every other cell would be empty.
    for ax in figures.margins(joint).axes:
        heights = ax.patches[0].get_data().values
        assert heights.sum() == pytest.approx(100, abs=0.05)
        assert np.count_nonzero(np.diff(np.sign(np.diff(heights)))) <= 2


def test_residuals_are_standard_normal_for_the_same_model_and_large_for_another(arguments):
    joint, cohort = arguments["agreement"]
    z = figures.agreement(joint, cohort).axes[2].collections[0].get_array().compressed()
    assert len(z) > 300 and abs(z.std() - 1) < 4 / np.sqrt(2 * len(z))
    other = mcwr.examples.italy("GALI").replace(states=[ODD, "_U"])
    wrong = figures.agreement(joint, microsim.simulate(other, n=50_000, seed=1))
    assert wrong.axes[2].collections[0].get_array().compressed().std() > 2


def test_lines_of_equal_age_at_death_appear_only_where_the_measures_add_up_to_life():
    model, ill = mcwr.examples.italy(), rewards.occupancy("U")
    assert "equal age at death" in texts(figures.joint(analytic.joint(model)))
    counted = analytic.joint(model, {"ill": ill, "episodes": rewards.episodes("U")})
    shown = texts(figures.joint(counted))
    assert "equal age at death" not in shown and {"ill (years)", "episodes (number)"} <= set(shown)


def test_figures_need_no_pyplot_and_show_in_a_notebook():
    code = (
        "import sys, mcwr\n"
        "figure = mcwr.reports.figures.states(mcwr.examples.italy())\n"
        "assert figure._repr_png_().startswith(b'\\x89PNG')\n"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("suffix", "begins"), [("svg", b"<?xml"), ("PDF", b"%PDF"), ("png", b"\x89PNG")]
)
def test_the_suffix_chooses_the_format(tmp_path, suffix, begins):
    save_figure(figures.states(mcwr.examples.italy()), tmp_path / f"states.{suffix}")
    assert (tmp_path / f"states.{suffix}").read_bytes().startswith(begins)


def test_bad_input_says_what_to_do(arguments, tmp_path):
    joint, kept = arguments["joint"][0], tmp_path / "kept.svg"
    kept.write_text("input")
    with pytest.raises(mcwr.InputError, match="has 3 panels"):
        figures.margins(joint, Figure().subplots())
    with pytest.raises(mcwr.InputError, match=r"analytic\.moments"):
        figures.by_age(joint)
    with pytest.raises(mcwr.InputError, match=r"Choose \.svg"):
        save_figure(Figure(), tmp_path / "figure.doc")
    with pytest.raises(mcwr.InputError, match="is an input"):
        save_figure(Figure(), kept, inputs=[kept])
    assert list(tmp_path.iterdir()) == [kept] and kept.read_text() == "input"


def test_units_given_as_a_list_are_refused():
    model = mcwr.Model([[0.5, 0.5]], states=["H"])
    for figure, result in (
        (figures.by_age, analytic.moments(model)),
        (figures.distribution, analytic.distribution(model, rewards.occupancy())),
    ):
        with pytest.raises(mcwr.InputError, match="units must be a mapping"):
            figure(result, units=["years"])
