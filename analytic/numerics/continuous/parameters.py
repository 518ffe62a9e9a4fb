"""Derivatives at the moments of life, gathered into those to each parameter of an age interval."""

import numpy as np

from ....model.continuous import SAME_MOMENT, ContinuousModel
from ....model.rewards.algebra import Reward, parts_of
from ....model.support.types import Floats
from ..adjoint import Parameters, by_age
from ..solution import ratio
from .derivatives import Points, Slopes, summed


def _through_closing(model: ContinuousModel, last: Floats, to_end: Floats) -> Floats:
    """From derivatives to `at_end`, those to the intensities `last` whose proportions it has."""
    living = len(last)
    dies = last[:, living:].sum(axis=1, keepdims=True)
    centred = (to_end - (to_end * model.at_end).sum(axis=2, keepdims=True))[..., living:]
    out = np.zeros_like(to_end)
    if dies.any():  # States with no deaths take the causes of all the others together.
        pooled = (centred * (dies == 0)).sum(axis=1, keepdims=True) / dies.sum()
        out[..., living:] = centred / np.where(dies > 0, dies, np.inf) + pooled
    return out


def intensities(model: ContinuousModel, slopes: Slopes) -> Parameters:
    """Each intensity, with a constant added to it or with a factor on it throughout an interval."""
    pieces, by_piece = model.pieces, slopes.rates.copy()
    if model.last_age == "close":
        last = pieces.at(np.array([model.end - SAME_MOMENT]))[0]
        by_piece[:, last] += _through_closing(model, pieces.rates[last], slopes.at_end)
    interval = model.ages.searchsorted(pieces.ages, "right") - 1
    added, scaled = (
        summed(each, interval, len(model.ages)) for each in (by_piece, by_piece * pieces.rates)
    )
    listed = np.broadcast_to(np.eye(*model.rates.shape[1:]) == 0, model.rates.shape)
    return Parameters("transition", "", model.rates, added, scaled, listed)


def rewards(
    points: Points, name: str, reward: Reward, slopes: Slopes, to_start: Floats
) -> list[Parameters]:
    """The sums at transitions, the sum at the start and the values of time, in one measure.

    `to_start[statistic, row, from]` are the derivatives to a sum for those who start there.
    """
    schedule, rows, part = points.schedule, points.rows, parts_of(reward)[0]
    model, m = schedule.model, schedule.names.index(name)
    assert schedule.elapsed is not None
    elapsed = schedule.elapsed[rows]
    faded = (1 + part.rate) ** -elapsed * (elapsed <= part.horizon + SAME_MOMENT)

    def total(values: Floats) -> Floats:
        return summed(values, schedule.source[rows], len(model.ages))

    def mean(values: Floats) -> Floats:
        """Over each interval up to the horizon; for an open age, over the width of its `rates`."""
        counted = ~points.instant & (schedule.ages[rows] < model.ages[-1] + model.steps[-1])
        counted &= elapsed < max(each.horizon for each in parts_of(reward))
        time = (points.weight * counted).reshape(1, -1, *[1] * (values.ndim - 1))
        return np.asarray(np.nan_to_num(ratio(total(time * values), total(time))[0]))

    paid, stays = points.sums(m, discounted=False)[0], np.eye(*model.rates.shape[1:])
    possible = total((schedule.rates[rows] * (1 - stays))[None])[0] > 0
    added, scaled = (total(slopes.sums[0] * x) for x in (faded[:, None, None], points.sums(m)[0]))
    found = [Parameters("reward", name, mean(paid), added, scaled, possible)]
    if any(each.term.initial() != "none" for each in parts_of(reward)):
        initial, first = schedule.initial[m].copy(), schedule.start.any(axis=1, keepdims=True)
        initial[rows[points.instant]] += np.diagonal(paid[points.instant], axis1=1, axis2=2)
        values, once = by_age(schedule, (initial * first)[None])[0], by_age(schedule, to_start)
        listed = by_age(schedule, np.ones((1, *initial.shape)) * first)[0] > 0
        found.append(Parameters("initial", name, values, once, once * values, listed))
    if any(hasattr(each.term, "timing") for each in parts_of(reward)):
        values = mean(points.flow(m, discounted=False))
        added, scaled = (total(slopes.flow * x) for x in (faded[:, None], points.flow(m)))
        lived = total(np.ones_like(slopes.flow[:1]))[0] > 0
        found.append(Parameters("value", name, values, added, scaled, lived))
    return found
