"""Episodes at their onset, sums paid at the start, and what a death takes away."""

import numpy as np
import pytest
from oracles import random_model

import mcwr
from mcwr import analytic, compare, microsim, rewards
from mcwr.distributions import Discrete, Gamma, Moments, Normal

ITALY = mcwr.examples.italy("ADL")
STAGES = mcwr.Model([[0.7, 0.2, 0.1], [0.3, 0.5, 0.2]], states=["H", "U"])
GEOMETRIC = mcwr.Model([[0.9, 0.1]], states="alive")


def mean(model, reward, **start):
    return analytic.summary(model, reward, **start).mean.iloc[0]


def notes(model, measures, **start):
    return " ".join(analytic.summary(model, measures, **start).conventions.notes)


def onsets_by_step():
    alive, found = np.array([1.0, 0]), []
    for P in ITALY.P[:-1]:
        found.append(alive[0] * P[0, 1])
        alive = alive @ P[:, :2]
    return np.array(found)


def test_episodes_are_counted_at_their_onset():
    episodes, onsets = rewards.episodes("U"), onsets_by_step()
    assert mean(ITALY, episodes.horizon(10)) == pytest.approx(onsets[:10].sum())
    assert mean(ITALY, episodes.horizon(10)) == pytest.approx(0.0791, abs=5e-5)
    assert mean(ITALY, episodes.discounted(0.03)) == pytest.approx(0.600, abs=5e-4)
    assert mean(ITALY, episodes.horizon(1), start="U") == pytest.approx(1)
    by_age = analytic.moments(ITALY, episodes.discounted(0.03)).mean
    assert by_age.loc[(50, "H")].item() == pytest.approx(onsets @ 1.03 ** -np.arange(len(onsets)))


def test_episodes_by_age_class():
    onsets = onsets_by_step()
    assert mean(ITALY, rewards.episodes("U", ages=(65, 80))) == pytest.approx(onsets[15:30].sum())
    classes = [rewards.episodes("U", ages=window) for window in ((None, 65), (65, None))]
    rest = analytic.summary(ITALY, sum(classes) - rewards.episodes("U"), start="stable")
    assert (rest.mean.item(), rest.variance.item()) == (0, 0)
    ill_at_65 = np.linalg.multi_dot([[1, 0], *ITALY.P[:15, :, :2]])[1]
    cells = rewards.episodes("U", cells=[[age >= 65] * 2 for age in ITALY.ages])
    assert mean(ITALY, cells) == pytest.approx(ill_at_65 + onsets[15:].sum())


def test_episodes_so_far_include_the_one_under_way():
    measures = {"episodes": rewards.episodes("U"), "years": rewards.occupancy()}
    alive = analytic.joint(ITALY, measures, start="U").survivors()
    assert set(alive.query("age == 51")["episodes"]) == {1}


def test_episodes_with_an_open_last_age_follow_the_fundamental_matrix():
    onsets = np.linalg.inv(np.eye(2) - STAGES.P[0, :, :2])[:, 0] * 0.2 + [0, 1]
    episodes = rewards.episodes("U")
    assert analytic.moments(STAGES, episodes).mean.to_numpy().ravel() == pytest.approx(onsets)
    assert analytic.batch_moments(STAGES, STAGES.P[None], episodes).mean.ravel() == pytest.approx(
        onsets
    )
    assert analytic.distribution(STAGES, episodes, start="U").mean == pytest.approx(onsets[1])
    papers = analytic.matrices(STAGES, episodes)
    earned = (papers.P * papers.R[0]).sum(axis=0)[:2]
    assert np.linalg.solve(np.eye(2) - papers.U.toarray().T, earned) == pytest.approx(onsets)


def test_a_random_initial_value_is_paid_once_and_never_discounted():
    years = rewards.occupancy(timing="start")
    measure = years + rewards.initial_value(Gamma(100, 30)).discounted(0.5).horizon(0.1)
    found = analytic.summary(GEOMETRIC, measure)
    assert (found.mean.item(), found.variance.item()) == pytest.approx((110, 90 + 900))
    assert analytic.moments(GEOMETRIC, measure).variance.to_numpy() == pytest.approx(990)
    with pytest.raises(mcwr.InputError, match="random initial value"):
        analytic.matrices(GEOMETRIC, rewards.initial_value(Gamma(100, 30)))


def test_the_sensitivity_to_an_initial_value_is_the_share_that_gets_it():
    measure = rewards.initial_value({"U": 5}) + rewards.occupancy()
    frame = analytic.sensitivity(STAGES, measure, start={"H": 0.7, "U": 0.3}).to_frame()
    means = frame[frame["statistic"] == "mean"]
    initial = means[means["parameter"] == "initial"]
    assert initial["derivative"].tolist() == pytest.approx([0.7, 0.3])
    assert initial["value"].tolist() == [0, 5]
    assert means[means["parameter"].isin(["reward", "initial"])][
        "elasticity"
    ].sum() == pytest.approx(1)


def test_the_loss_of_a_random_value_has_the_moments_of_a_compound_sum():
    # A geometric number of steps, of mean 10 and variance 90, each worth Normal(2, 3).
    found = analytic.summary(GEOMETRIC, rewards.lost(rewards.value(Normal(2, 3), timing="start")))
    assert (found.mean.item(), found.variance.item()) == pytest.approx((20, 10 * 9 + 90 * 4))


def test_a_loss_follows_its_reward_through_an_open_last_age():
    # Dying in step k, with probability 0.1 x 0.9^k, loses the steps from age 3 on.
    late = rewards.lost(rewards.occupancy(timing="start", ages=(3, None)))
    expected = sum(0.1 * 0.9**k * 0.9 ** (3 - k) * 10 for k in range(3)) + 0.9**3 * 10
    assert mean(GEOMETRIC, late) == pytest.approx(expected)


def test_a_loss_of_values_known_by_two_moments_has_no_skewness():
    found = analytic.summary(GEOMETRIC, rewards.lost(rewards.value(Moments(2, 9))))
    assert np.isnan(found.skewness.item())


def test_a_discounted_loss_has_a_distribution_on_a_grid():
    model, loss = random_model(1, "close"), rewards.lost(rewards.occupancy("A").discounted(0.07))
    found = analytic.distribution(model, loss, grid=0.001)
    assert 0 < abs(found.mean - mean(model, loss)) <= found.error_bound < 0.02


@pytest.mark.parametrize("last_age", ["close", "open", "drop"])
def test_the_simulator_agrees_on_initial_values_and_losses(last_age):
    model, ill = random_model(3, last_age), [0.1, 0.2, 0.4, 0.6]
    measures = {
        "episodes": rewards.episodes("B"),
        "screening": rewards.initial_value({"A": Discrete([0, 4], [0.5, 0.5]), "B": 1}),
        "healthy lost": rewards.lost(rewards.prevalence(ill, partial="chance"), "D0"),
        "cost lost": rewards.lost(
            (rewards.value(Gamma(3, 2)) + rewards.episodes("B")).discounted(0.2)
        ),
        "loss lost": rewards.lost(rewards.life_lost("D1")),
    }
    start = {(60, "A"): 0.5, (60, "B"): 0.2, (63, "B"): 0.3}
    assert compare.validate(model, measures, n=100_000, start=start, seed=1).verdict == "pass"


@pytest.mark.parametrize("last_age", ["close", "open"])
def test_a_loss_is_differentiated_through_the_lost_life(last_age):
    model = random_model(4, last_age)
    inner = rewards.episodes("B") + rewards.prevalence(0.3)
    measures = {"a": rewards.lost(inner, "D0"), "b": rewards.lost(inner.discounted(0.1))}
    slopes = analytic.sensitivity(model, measures).to_frame()
    for row in (1, 3):
        change = np.zeros(model.P.shape)
        change[row, 0, [0, 2]] = -1e-6, 1e-6
        up, down = (
            analytic.summary(model.replace(P=model.P + s * change), measures) for s in (1, -1)
        )
        found = slopes.query(
            f"parameter == 'transition' & statistic == 'sd' & age == {60 + row} & to == 'D0'"
        )
        assert found[found["from"] == "A"]["derivative"].tolist() == pytest.approx(
            ((up.sd - down.sd) / 2e-6).tolist(), rel=1e-5
        )


def test_prevalences_share_their_draw_whatever_their_timing_and_rule():
    # One step, in which everybody dies after a quarter of it; 30% are ill.
    table = mcwr.Model([[0, 1]], states="alive", ax=0.25, last_age="close")
    measures = {
        "whole": rewards.prevalence(0.3, timing="start"),
        "fraction": rewards.prevalence(0.3),
        "chance": rewards.prevalence(0.3, partial="chance"),
        "well": rewards.prevalence(0.7, partial="chance"),
    }
    covariance = analytic.summary(table, measures).covariance
    assert covariance["whole"].tolist() == pytest.approx([0.21, 0.0525, 0.0525, -0.0525])
    assert covariance.loc["chance", "well"] == pytest.approx(-0.075 * 0.175)
    lives = microsim.lives(table, measures, n=1000, seed=1)
    assert (lives["fraction"] == lives["whole"] / 4).all()
    assert (lives["chance"] <= lives["whole"]).all()
    assert (lives["well"] <= 1 - lives["whole"]).all()


def test_a_prevalence_of_one_half_asks_for_named_levels():
    with pytest.warns(mcwr.ModelWarning, match="its own complement"):
        analytic.summary(GEOMETRIC, rewards.prevalence(0.5) + rewards.prevalence(1 - 0.5))
    levels = {"healthy": 0.5, "ill": 0.5}
    both = rewards.prevalence(levels, "healthy") + rewards.prevalence(levels, "ill")
    assert analytic.summary(GEOMETRIC, both).variance.item() == pytest.approx(90)


def test_conventions_that_may_mislead_get_a_note():
    no_recovery = mcwr.Model([[0.7, 0.2, 0.1], [0, 0.8, 0.2]], states=["H", "U"])
    assert "0% H, 100% U" in notes(no_recovery, None, start="stable")
    abridged = mcwr.from_life_table([70, 75, 80], lx=[1000, 900, 740], Lx=[4750, 4100, 6660])
    assert "whole steps" in notes(abridged, rewards.life_lost())
    assert "steps of up to 5" in notes(abridged, rewards.life_lost(timing="mid"))
    # 5 / integral of 1.03^-t over 5 years = 1.0757
    assert "7.6% above" in notes(abridged, rewards.occupancy().discounted(0.03))
    assert not notes(ITALY, rewards.occupancy().discounted(0.03))
    assert "life of its own" in notes(ITALY, {"a": rewards.life_lost(), "b": rewards.life_lost()})
    dropped = ITALY.replace(last_age="drop")
    assert "'truncate'" in notes(dropped, rewards.life_lost())
    for course in (analytic.life_course(dropped, "U"), microsim.life_course(dropped, "U", n=10)):
        assert "'truncate'" in course.conventions.notes[-1]


def test_groups_are_states_and_not_durations():
    first, later = [[0.8, 0.15, 0.05], [0.5, 0.4, 0.1]], [[0.8, 0.15, 0.05], [0.05, 0.6, 0.35]]
    model = mcwr.from_durations([[first, later]], states=["H", "U"])
    U = model.P[0, :, :3]
    values, vectors = np.linalg.eig(U.T)
    shares = (
        np.abs(vectors[:, values.real.argmax()]) / np.abs(vectors[:, values.real.argmax()]).sum()
    )
    life = np.linalg.solve(np.eye(3) - U, np.ones(3))
    ill = shares[1:].sum()
    between = ill * (1 - ill) * (life[0] - shares[1:] @ life[1:] / ill) ** 2
    years = rewards.occupancy(timing="start")
    exact = analytic.summary(model, years, start="stable").variance_components.iloc[0]
    assert exact["between_groups"] == pytest.approx(between)
    assert exact["within_groups"] == pytest.approx(exact["variance"] - between)
    cohort = microsim.simulate(model, years, n=400_000, start="stable", seed=1)
    # Its standard error is about 2 x sqrt(between x variance / n).
    error = 2 * (between * exact["variance"] / cohort.n) ** 0.5
    assert cohort.variance_components["between_groups"].item() == pytest.approx(
        between, abs=4 * error
    )
    assert compare.validate(model, years, start="stable", components=True, seed=1).verdict == "pass"


@pytest.mark.parametrize("statistic", ["mean", "sd"])
def test_a_decomposition_of_dalys_books_each_change_to_its_cause(statistic):
    def parts(qx=(0.1, 0.3, 1), ill=(0.1, 0.2, 0.4), weight=0.2):
        table = mcwr.from_life_table([70, 71, 72], qx=qx, last_age="close")
        return table, rewards.daly("D", weight * rewards.prevalence(ill))["DALY"]

    a, reward = parts()
    changes = {
        "mortality": {"qx": (0.2, 0.4, 1)},
        "health": {"ill": (0.3, 0.6, 0.7)},
        "reward": {"weight": 0.5},
    }
    for component, change in changes.items():
        b, reward_b = parts(**change)
        ends = [
            getattr(analytic.summary(*each), statistic).item()
            for each in ((a, reward), (b, reward_b))
        ]
        found = analytic.decompose(
            a, b, reward, reward_b=reward_b, statistic=statistic
        ).by_component
        assert found[component] == pytest.approx(ends[1] - ends[0])
        assert found.drop(component).abs().sum() < 1e-12


def test_study_files_have_the_new_rewards(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text(
        """format = 1
        timing = "start"
        start = "U"
        [model]
        kind = "probabilities"
        states = ["H", "U"]
        P = { "H -> U" = 0.2, "H -> D" = 0.1, "U -> D" = 0.5 }
        [measures]
        ill = { states = "U" }
        lost = { kind = "lost", of = "ill" }
        screening = { kind = "initial_value", values = { U = 7 } }
        late = { kind = "episodes", states = "U", ages = [1, 5] }
        """
    )
    study = mcwr.read_study(path)
    found = analytic.summary(study.model, study.measures, start=study.start)
    assert found.mean.tolist() == pytest.approx([2, 2, 7, 0])


def test_deaths_after_a_closed_standard_lose_its_last_step_whatever_else_is_measured():
    loss = {"lost": rewards.life_lost(standard=GEOMETRIC.replace(last_age="close"))}
    for measures in (loss, loss | {"early": rewards.occupancy(ages=(None, 3))}):
        assert mean(GEOMETRIC, measures) == pytest.approx(1)
        assert "later deaths" in notes(GEOMETRIC, measures)


def test_a_prevalence_inside_a_loss_is_booked_to_health():
    # Of a lost life of 9.5 years, 10% more is spent ill.
    a, b = (rewards.lost(rewards.prevalence(p)) for p in (0.2, 0.3))
    found = analytic.decompose(GEOMETRIC, GEOMETRIC, a, reward_b=b).by_component
    assert found["health"] == pytest.approx(0.95)
    assert "reward" not in found


def test_sensitivity_says_that_it_holds_a_lost_reward_as_it_is():
    found = analytic.sensitivity(GEOMETRIC, rewards.lost(rewards.value(2)))
    assert "value" not in set(found.to_frame()["parameter"])
    assert "held as it is" in found.conventions.notes[-1]
