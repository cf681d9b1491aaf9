"""Simple slopes, and the values of the moderator at which they become significant."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pysemrobust.core.arrays import Floats, Ints
from pysemrobust.errors import EstimationError, InferenceWarning, OptionError
from pysemrobust.postfit.effects import arguments
from pysemrobust.postfit.effects.moderation import Moderation
from pysemrobust.postfit.missing.estimates import PooledEstimates

#: The search for bounds tries this many values over the whole line, evenly in the arctangent of the z score.
_GRID = 500
#: Each bound's bracket is then cut into this many pieces, this many times: to about 1e-10 of an SD.
_PIECES, _ROUNDS = 40, 5
_SIGNS = {-1: "negative", 0: "not significant", 1: "positive"}


def inferred(own: Moderation, at: Floats, level: float, interval: str | None) -> dict[str, Any]:
    """The slopes at these values, with the fit's own errors and intervals."""
    names = [f"the slope of {own.focal} at {own.moderator} = {value:.4g}" for value in at]
    found = own.fitted.estimates.of_group(own.g, names, lambda implied: own.slopes(implied, at))
    found = replace(found, curve=None)  # A slope is a sum of paths, not a product of them.
    return {"est": found.values} | own.fitted.estimates.columns(found, level, interval)


def chosen_values(own: Moderation, at: object) -> tuple[Floats, Sequence[Any]]:
    """The moderator's values, as `Moderation` takes them and as they are shown."""
    if (nominal := own.nominal) is not None:
        places = [nominal.position(each) for each in arguments.several(nominal.labels if at is None else at)]
        return np.array(places, dtype=float), [nominal.labels[place] for place in places]
    if at is not None:
        values = arguments.numbers("at", at)
    elif len(values := own.seen(own.moderator)) != 2:
        values = own.mean(own.moderator) + own.sd(own.moderator) * np.array([-1.0, 0.0, 1.0])
    return values, values.tolist()


def _naming(own: Moderation) -> dict[str, Any]:
    columns: dict[str, Any] = {"lhs": own.outcome, "rhs": own.focal, "moderator": own.moderator}
    if own.others:
        columns["given"] = ", ".join(f"{name} = {value:.4g}" for name, value in own.others.items())
    return columns | {"group": own.g + 1} | ({"level": own.level} if own.fitted.plan.two_level else {})


def simple_slopes(
    groups: Sequence[Moderation], at: object, level: float, interval: str | None
) -> pd.DataFrame:
    frames = []
    for own in groups:
        values, shown = chosen_values(own, at)
        frames.append(pd.DataFrame(_naming(own) | {"at": shown} | inferred(own, values, level, interval)))
    return pd.concat(frames, ignore_index=True)


def johnson_neyman(groups: Sequence[Moderation], level: float, interval: str | None) -> pd.DataFrame:
    frames = []
    for own in groups:
        edges, signs = regions(own, level, interval)
        columns = {
            "lower": edges[:-1],
            "upper": edges[1:],
            "slope": [_SIGNS[sign] for sign in signs.tolist()],
        }
        frames.append(pd.DataFrame(_naming(own) | columns | {"share": _shares(own, edges)}))
    return pd.concat(frames, ignore_index=True)


def regions(own: Moderation, level: float, interval: str | None) -> tuple[Floats, Ints]:
    """The edges of the regions from −∞ to ∞, and the sign of the slope in each, or 0 if it is in doubt.

    A bound is where a limit of the interval crosses zero. It is searched for, since a quadratic gives it only
    for intervals that are symmetric and have one critical value.
    """
    if own.nominal is not None:
        raise OptionError(f"{own.moderator!r} is nominal, so it has no regions. Use simple_slopes().")
    centre = own.mean(own.moderator) if own.knows_mean(own.moderator) else 0.0
    unit = own.sd(own.moderator)
    if not np.isfinite(inferred(own, np.array([centre]), level, interval)["ci_lower"]).all():
        raise EstimationError("Johnson–Neyman bounds need standard errors, which this fit lacks.")

    def signs_at(angles: Floats) -> Ints:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InferenceWarning)  # They have been given for the centre.
            found = inferred(own, centre + unit * np.tan(angles), level, interval)
        signs: Ints = (found["ci_lower"] > 0).astype(np.intp) - (found["ci_upper"] < 0)
        return signs

    angles = (np.pi / 2 - 1e-7) * np.linspace(-1, 1, _GRID)
    signs = signs_at(angles)
    for _ in range(_ROUNDS):
        if len(changes := np.flatnonzero(np.diff(signs))):
            added = np.linspace(angles[changes], angles[changes + 1], _PIECES + 1)[1:-1].ravel()
            order = np.argsort(angles := np.append(angles, added))
            angles, signs = angles[order], np.append(signs, signs_at(added))[order]
    changes = np.flatnonzero(np.diff(signs))
    bounds = centre + unit * np.tan((angles[changes] + angles[changes + 1]) / 2)
    return np.concatenate([[-np.inf], bounds, [np.inf]]), np.append(signs[0], signs[changes + 1])


def _shares(own: Moderation, edges: Floats) -> Floats:
    """The weighted share of the cases in each region; NaN unless one set of rows shows the moderator."""
    group = own.group
    if not len(own.seen(own.moderator)) or isinstance(own.fitted.estimates, PooledEstimates):
        return np.full(len(edges) - 1, np.nan)
    values = group.rows[:, :][group.names.index(own.moderator)]
    seen = np.isfinite(values)
    weights = None if group.weights is None else group.weights[seen]
    counts = np.bincount(np.searchsorted(edges[1:-1], values[seen]), weights, len(edges) - 1)
    shares: Floats = counts / counts.sum()
    return shares
