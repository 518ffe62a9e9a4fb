"""Why a fit has failed, in terms of transitions, terms and people."""

import numpy as np

from ..model.panel import ALIVE, Panel
from ..model.support.errors import InputError, counted, located
from ..model.support.types import Bools, Floats
from .likelihood.blocks import Likelihood
from .likelihood.maximum import Maximum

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
