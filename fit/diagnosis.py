"""What is wrong with a fit or its data, in terms of transitions, terms and people."""

import numpy as np

from ..model.panel import ALIVE, Panel
from ..model.support.errors import InputError, counted, located
from ..model.support.types import Bools, Floats
from .likelihood.blocks import Likelihood
from .likelihood.maximum import Maximum
from .likelihood.spells import ON_GRID, Spells
from .method import Method, Moves

# How far a logit or log rate has moved from its crude value, if it is on its way to infinity.
_FAR = 7.0


def impossible(panel: Panel, likelihood: Likelihood, start: Floats) -> InputError:
    """The error for the spells that no coefficients could explain."""
    blocks, rows = likelihood.blocks, panel.interviews
    bad = np.flatnonzero(~(blocks.likelihoods(likelihood.parameters.basis @ start) > 1e-290))
    names = dict(enumerate(panel.states + panel.absorbing)) | {ALIVE: "alive"}
    cases = [
        f"person {panel.people.names[rows.person[a]]}: {names[rows.state[a]]} at {rows.age[a]:g}, "
        f"then {names[rows.state[b]]} at {rows.age[b]:g}"
        for a, b in zip(blocks.spells.first[bad[:5]], blocks.spells.last[bad[:5]], strict=True)
    ]
    shorter = ", use a shorter step" * (blocks.clock.method.step is not None)
    return located(
        f"{counted(len(bad), 'pair of interviews is', 'pairs of interviews are')} impossible "
        f"with the transitions {', '.join(blocks.moves.labels)}.",
        cases,
        f"Add the transition that is missing (transitions=, --transitions){shorter}, or correct "
        "those rows.",
        len(bad),
    )


def never_seen(moves: Moves, counts: Floats, were_chosen: bool) -> list[str]:
    """Cautions on the transitions that no pair of interviews shows."""
    every = moves.states + moves.absorbing
    unseen = [(i, j) for i, j in np.argwhere(counts == 0).tolist() if i != j]
    taken = tuple(pair for pair in unseen if pair in moves.pairs)
    left = () if were_chosen else tuple(pair for pair in unseen if pair not in moves.pairs)
    cautions = []
    if taken:
        cautions.append(
            f"Nobody is seen to go {', '.join(Moves(moves.states, moves.absorbing, taken).labels)} "
            "from one interview to the next, so the fit rests on indirect evidence there."
        )
    if left:
        cautions.append(
            f"Nobody is seen to go {', '.join(Moves(moves.states, moves.absorbing, left).labels)}, "
            "so that is taken as impossible. If it is, list the possible transitions "
            "(transitions=, --transitions). If it is only rare, join states or add data."
        )
    for i in sorted(set(range(len(moves.states))) - set(moves.origin.tolist())):
        cautions.append(
            f"No transition leaves {every[i]!r}, so nobody in it ever dies. If it ends a life, "
            "read the panel with it among the absorbing states (absorbing=, --absorbing)."
        )
    return cautions


def of_death_dates(spells: Spells, living: int, method: Method) -> list[str]:
    """Cautions where the ages at death do not look like what the method takes them for."""
    rows, gaps = spells.rows, spells.gaps
    dies = rows.state[spells.last] >= living
    dated = dies & np.isnan(rows.earliest[spells.last])
    if not method.bridges or dated.sum() < 20 or dies.all():
        return []
    # The time from the last row alive, and between the interviews of survivors.
    ends = rows.age[spells.last[dated]]
    waits = ends - rows.age[spells.last[dated] - 1]
    short, usual, longest = np.quantile(gaps[~dies][:: len(gaps) // 20_000 + 1], [0.1, 0.5, 0.99])
    cautions = []
    if (waits > 1.1 * longest).mean() > 0.1:
        cautions.append(
            f"{(waits > 1.1 * longest).mean():.0%} of the deaths come later after the last "
            "interview than survivors are ever followed. If deaths are known up to a later date, "
            "give that end of follow-up when reading the panel. Otherwise mortality is overstated."
        )
    if method.step is not None and usual <= method.step * (1 + ON_GRID):
        return cautions
    early = int((waits < 0.75 * short).sum())
    expected = len(waits) * 0.75 * short / max(usual, np.quantile(waits, 0.9))
    if expected >= 10 and method.exact_deaths and early < 0.2 * expected:
        cautions.append(
            f"Only {early:,} of {len(waits):,} deaths come within {0.75 * short:.3g} of the last "
            "interview. They seem to carry the age of the next wave, and not that of death, which "
            "overstates survival. If so, use exact_deaths=False (--interval-deaths)."
        )
    if expected >= 10 and not method.exact_deaths and early > 0.5 * expected and short > usual / 2:
        cautions.append(
            f"{early:,} of {len(waits):,} deaths come well before the next wave, so they seem to "
            "be dated. exact_deaths=False (--interval-deaths) then overstates mortality."
        )
    return cautions


def failures(likelihood: Likelihood, found: Maximum, start: Floats) -> tuple[list[str], Bools]:
    """What went wrong, a sentence for each transition; and the coefficients without an estimate."""
    design, moves, parameters = (
        likelihood.blocks.design,
        likelihood.blocks.moves,
        likelihood.parameters,
    )
    columns, owners = design.cells
    curvature = found.curvature
    flat = curvature.directions[:, curvature.is_flat]
    if not found.has_settled and not flat.size:
        flat = curvature.directions @ (curvature.directions.T @ found.gradient / curvature.positive)
        flat = flat[:, None]
    if not flat.size:
        return [], np.zeros(len(columns), np.bool_)
    # A coefficient's effect is its change times the typical size of its term.
    typical = np.linalg.norm(np.linalg.inv(likelihood.scale), axis=0)[columns]
    effects = np.abs(parameters.coefficients @ flat) * typical[:, None]
    involved = (effects > 0.01 * effects.max(axis=0)).any(axis=1)
    drift = parameters.basis @ (flat @ (flat.T @ (found.point - start)))
    moved, level = parameters.largest @ np.abs(drift), likelihood.mean @ drift
    kind = "rate" if likelihood.blocks.clock.method.step is None else "probability"
    said = []
    for m in np.unique(owners[involved]).tolist():
        terms = ", ".join(design.names[c] for c in columns[involved & (owners == m)])
        is_whole = involved[owners == m].all()
        label = moves.labels[m]
        where = f"{label} ({terms})"
        simpler = (
            f"a simpler formula, as in formula={{'{label}': '1', 'others': ...}} "
            f"(--formula '{label} ~ 1')"
        )
        if not curvature.is_flat.any():
            said.append(
                f"The fit did not converge: the likelihood still rises along {where}. Give that "
                f"transition {simpler}, or leave it out (transitions=, --transitions)."
            )
        elif is_whole and level[m] < -_FAR:
            said.append(
                f"The {kind} of {where} goes to 0 for most or all people, and has no finite "
                "estimate: the data are explained as well without that direct transition. Leave "
                f"it out (transitions=, --transitions), or give it {simpler}."
            )
        elif moved[m] > _FAR:
            said.append(
                f"There is no finite estimate for {where} (separation): for some people the data "
                f"show that transition never, or always. Give it {simpler}, or join rare levels."
            )
        else:
            said.append(
                f"The data do not determine {where} (the Hessian is singular): other values fit "
                f"as well. Give that transition {simpler}, or allow fewer transitions."
            )
    return said, involved
