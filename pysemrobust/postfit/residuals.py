"""The fitted moments, the residuals with their standard errors, and Γ, as labelled tables.

The residuals have the covariance (I − ΔA) Γ (I − ΔA)'/n, with A = (Δ'VΔ)⁻¹Δ'V. The shorter form in the LISREL
note's (25) holds only if V = Γ⁻¹.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from pysemrobust.core.arrays import Floats, Ints
from pysemrobust.core.blocks import dense
from pysemrobust.core.checks import choice
from pysemrobust.core.limits import require_matrix
from pysemrobust.errors import EstimationError, OptionError
from pysemrobust.estimation.losses.base import GroupState
from pysemrobust.estimation.losses.criteria import about_zero, normal_variances
from pysemrobust.fitted import FittedModel
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.inference.conditional import regression_jacobian, regression_moments
from pysemrobust.inference.levels import level_moments
from pysemrobust.inference.linearisation import Linearisation
from pysemrobust.postfit.levels.frames import by_level, with_level
from pysemrobust.problem.results import RESIDUAL_ERRORS
from pysemrobust.sample.gamma import Gamma
from pysemrobust.sample.moments.incomplete import IncompleteMoments
from pysemrobust.sample.moments.levels import TwoLevelMoments
from pysemrobust.sample.observed import SampleMoments
from pysemrobust.sample.space import Space

_COLUMNS = {
    "raw": "residual",
    "cor": "cor_bollen",
    "cor.bollen": "cor_bollen",
    "cor.bentler": "cor_bentler",
    "se": "se",
    "standardized": "z",
    "normalized": "normalized",
    "table": "",
}


def implied(fitted: FittedModel, latent: bool) -> pd.DataFrame:
    """For ordinal variables these are the moments of the responses behind them."""
    fitted.require_solution("fitted moments")
    frames = []
    for point in fitted.asymptotics.points:
        model = point.shape.model
        count = len(model.names) if latent else model.observed
        names = list(model.names[:count])
        frame = pd.DataFrame(point.implied.all_cov[:count, :count].copy(), index=names, columns=names)
        frames.append(frame.assign(**{"~1": point.implied.all_mean[:count]}) if model.means else frame)
    return _stacked(fitted, frames)


def _stacked(fitted: FittedModel, frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    names = ["group", "variable"]
    if fitted.plan.two_level:
        frames, names = [by_level(frame) for frame in frames], ["group", "level", "variable"]
    if len(frames) == 1:
        return frames[0]
    return pd.concat(frames, keys=range(1, len(frames) + 1), names=names)


def residuals(fitted: FittedModel, kind: str, se: str | None) -> pd.DataFrame:
    fitted.require_solution("residuals")
    column, asymptotics = _COLUMNS[choice("type", kind, list(_COLUMNS))], fitted.asymptotics
    with_errors = column in ("", "se", "z", "normalized")
    if with_errors:
        fitted.for_member(RESIDUAL_ERRORS)
    if se is not None and not with_errors:
        raise OptionError(f"se= does not apply to type={kind!r}. Use 'standardized', 'se' or 'table'.")
    build = _conditional_table if fitted.plan.conditional else _table
    tables = [build(point, g) for g, point in enumerate(asymptotics.points, 1)]
    if with_errors:
        for table, (own, whole) in zip(tables, _variances(asymptotics, _is_robust(fitted, se)), strict=True):
            # What is left of a moment that the model reproduces is rounding.
            table["se"] = np.sqrt(np.where(own > 1e-9 * whole, own, 0.0))
            table["z"] = table["residual"] / np.where(table["se"] > 0, table["se"], np.nan)
            table["pvalue"] = 2 * ndtr(-np.abs(table["z"]))
            table["normalized"] = table["residual"] / np.sqrt(np.where(whole > 0, whole, np.nan))
    if fitted.plan.conditional:  # the covariates' own moments are no part of the fit
        frames = [pd.DataFrame(table) for table in tables]
        tables = [{name: frame[name][frame["op"] != ""] for name in tables[0]} for frame in frames]
    if not column:
        order = "lhs op rhs group observed implied residual se z pvalue normalized cor_bollen cor_bentler"
        frames = [pd.DataFrame(table)[order.split()] for table in tables]
        if fitted.plan.two_level:
            pairs = zip(frames, level_moments(asymptotics), strict=True)
            frames = [with_level(frame[target.existing]) for frame, target in pairs]
            frames = [frame.sort_values("level", kind="stable") for frame in frames]
        return pd.concat(frames, ignore_index=True)
    squares = [_square(table, column, point) for table, point in zip(tables, asymptotics.points, strict=True)]
    return _stacked(fitted, squares)


def _table(point: GroupState, group: int) -> dict[str, Any]:
    lhs, op, rhs = (list(column) for column in zip(*point.target.moment_names, strict=True))
    sample, space = point.target, point.target.space
    covs: tuple[Floats, Floats]
    if sample.thresholds:
        sign = np.where(np.array(op) == "~1", -1.0, 1.0)
        observed, fitted = sign * point.target.vector, sign * point.vector
        place = {name: j for j, name in enumerate(sample.names)}
        row = np.array([place[name] for name in lhs])
        column = np.array([place[name] if kind == "~~" else -1 for kind, name in zip(op, rhs, strict=True)])
        covs, central = (sample.response_cov, point.response_cov), (observed, fitted)
    else:
        (row, column), covs = space.index, (sample.cov, point.implied.cov)
        moments = [(sample.mean, sample.cov), (sample.folded(point.implied.mean), point.implied.cov)]
        observed, fitted = (space.vector(about_zero(point.target).space.matrix(*each)) for each in moments)
        plain = Space(space.variables, space.means)
        central = plain.vector(plain.matrix(*moments[0])), plain.vector(plain.matrix(*moments[1]))
    with np.errstate(invalid="ignore"):
        own, model = (_scales(cov, row, column) for cov in covs)
    bentler = (central[0] - central[1]) / own
    bollen = np.where(np.array(op) == "~~", central[0] / own - central[1] / model, bentler)
    table = {"observed": observed, "implied": fitted, "residual": observed - fitted}
    table |= {"cor_bollen": bollen * (row != column), "cor_bentler": bentler}
    return {"lhs": lhs, "op": op, "rhs": rhs, "group": group} | _where_seen(table, point)


def _where_seen(table: dict[str, Floats], point: GroupState) -> dict[str, Floats]:
    """A pair that no case has observed has only its implied moment."""
    sample = point.target
    if sample.coverage.all():
        return table
    unseen = ~sample.kept & ~sample.space.among(sample.fixed)
    return {name: own if name == "implied" else np.where(unseen, np.nan, own) for name, own in table.items()}


def _conditional_table(point: GroupState, group: int) -> dict[str, Any]:
    """Each regression's moment in the place of the joint one. Those among covariates have no operator."""
    sample, p = point.target, point.target.space.variables
    if not len(sample.fixed):
        return _table(point, group)
    # The responses come first, then the covariates, then the constant.
    first, second = np.sort(np.array(sample.space.index) % (p + 1), axis=0)
    responses, names = p - len(sample.fixed), np.array([*sample.names, ""])
    op = np.select([first >= responses, second < responses, second < p], ["", "~~", "~"], "~1")
    own, model = (regression_moments(sample, at.mean, at.cov) for at in (sample, point.implied))
    observed, fitted = own[first, second], model[first, second]
    spread = np.append(sample.cov.diagonal()[responses:], 1.0) ** -0.5
    with np.errstate(invalid="ignore"):
        sds = [np.append(np.sqrt(each.diagonal()[:responses]), spread) for each in (own, model)]
    scale, fitted_scale = (sd[first] * sd[second] for sd in sds)
    bentler = (observed - fitted) / scale
    bollen = np.where(op == "~~", observed / scale - fitted / fitted_scale, bentler) * (first != second)
    table = {"observed": observed, "implied": fitted, "residual": observed - fitted}
    table |= {"cor_bollen": bollen, "cor_bentler": bentler}
    return {"lhs": names[first], "op": op, "rhs": names[second], "group": group} | _where_seen(table, point)


def _scales(cov: Floats, row: Ints, column: Ints) -> Floats:
    sd = np.append(np.sqrt(cov.diagonal()), 1.0)
    scales: Floats = sd[row] * sd[column]
    return scales


def _square(table: dict[str, Any], column: str, point: GroupState) -> pd.DataFrame:
    """A variable's row has its covariances, then any slopes, its mean and its thresholds."""
    listed = {*table["lhs"], *table["rhs"]} - {
        rhs for op, rhs in zip(table["op"], table["rhs"], strict=True) if op == "~"
    }
    names = [name for name in point.target.names[: point.target.space.variables] if name in listed]
    rows = {name: i for i, name in enumerate(names)}
    heads = [
        {"~~": rhs, "~1": "~1"}.get(op, op + rhs) for op, rhs in zip(table["op"], table["rhs"], strict=True)
    ]
    columns = {name: j for j, name in enumerate(dict.fromkeys([*rows, *heads]))}
    square = np.full((len(rows), len(columns)), np.nan)
    for lhs, head, value in zip(table["lhs"], heads, table[column], strict=True):
        square[rows[lhs], columns[head]] = value
        if head in rows:
            square[rows[head], rows[lhs]] = value
    return pd.DataFrame(square, index=list(rows), columns=list(columns))


def _is_robust(fitted: FittedModel, se: str | None) -> bool:
    plan, observed = fitted.plan, fitted.asymptotics.observed
    own = plan.middle in ("moments", "scores") or plan.se == "bootstrap" or plan.weight == "wls"
    robust = (own or plan.ordinal) and observed.has_gamma
    if se is not None:
        robust = choice("se", se, ("standard", "robust")) == "robust"
    if robust and not observed.has_gamma:
        raise OptionError(
            "Robust residuals need fourth moments. Give the data, or nacov= beside sample_cov=."
        )
    if plan.two_stage and se is not None and not robust:
        raise OptionError("After two stages the residuals' errors are the fit's own. Leave se= out.")
    if plan.ordinal and not robust:
        raise OptionError("Ordinal data have no normal-theory residual errors. Use se='robust'.")
    if plan.two_level and plan.weight != "ml" and not robust:
        raise OptionError("Least squares at two levels has robust residual errors only. Use se='robust'.")
    return robust


def _variances(asymptotics: Asymptotics, robust: bool) -> list[tuple[Floats, Floats]]:
    """For each group, the variances of its residuals and of its sample moments."""
    linear, targets = asymptotics.expected, asymptotics.observed.groups
    if asymptotics.plan.by_scores:
        linear = asymptotics.under(asymptotics.saturated_weights)
    if linear.inverse is None:
        raise EstimationError("The residuals have no standard errors: the information is singular.")
    inverse = dense(linear.inverse)
    for target in targets:
        require_matrix(len(target.kept), linear.structure.size, "The residuals' errors", "Use type='cor'.")
    gamma = None
    if robust:
        gamma = asymptotics.gamma
    elif asymptotics.plan.by_scores:
        gamma = _information_gamma(asymptotics.observed)
    elif asymptotics.plan.correlation:
        normal = [target.normal_gamma(target.mean, target.cov) for target in targets]
        gamma = Gamma.of_matrices(normal, asymptotics.observed.sizes)
    parts = [[g] for g in range(len(targets))] if gamma is None else gamma.parts
    pulled = [_times_gamma(asymptotics, linear, gamma, part) for part in parts]
    middle = np.zeros_like(inverse)
    for part, product in zip(parts, pulled, strict=True):
        place, _ = linear.columns(part)
        middle[place[:, None], place] += linear.stacked(part, weighted=True).T @ product
    cov, found = inverse @ middle @ inverse, []
    for part, product in zip(parts, pulled, strict=True):
        place, _ = linear.columns(part)
        jacobian, square = linear.stacked(part, weighted=False), (place[:, None], place)
        ends = np.cumsum([len(targets[g].kept) for g in part])[:-1]
        for g, own, times in zip(part, np.split(jacobian, ends), np.split(product, ends), strict=True):
            whole = _normal_diagonal(asymptotics, g) if gamma is None else gamma.diagonal(g)
            if isinstance(targets[g], TwoLevelMoments):
                p = len(targets[g].mean)
                own = np.vstack([targets[g].folded(own[:p]), own[p:]])
            crossed, fitted = own @ inverse[square], own @ cov[square]
            move = (regression_jacobian if asymptotics.plan.conditional else _to_zero)(asymptotics.points[g])
            if move is not None:
                whole = ((move @ _dense(asymptotics, gamma, g)) * move).sum(axis=1)
                crossed, times, fitted, own = move @ crossed, move @ times, move @ fitted, move @ own
            left = whole - 2 * (crossed * times).sum(axis=1) + (fitted * own).sum(axis=1)
            found.append(
                (
                    left * targets[g].kept / asymptotics.counts[g],
                    whole * targets[g].kept / asymptotics.counts[g],
                )
            )
    return found


def _information_gamma(sample: SampleMoments) -> Gamma:
    """The Γ of incomplete rows, or of clusters, that are normal and independent."""
    groups = [group for group in sample.groups if isinstance(group, IncompleteMoments | TwoLevelMoments)]
    for group in groups:
        require_matrix(group.space.size, group.space.size, "The residuals' errors", "Use type='cor'.")
    return Gamma.of_matrices([group.saturated_information.inverse for group in groups], sample.sizes)


def _to_zero(point: GroupState) -> Floats | None:
    """The matrix that turns augmented moments about the fit's origin into those about zero."""
    space = point.target.space
    if space.origin is None or not space.origin.any():
        return None
    require_matrix(space.size, space.size, "Augmented residuals' errors", "Use moments='central'.")
    move = np.eye(space.variables + 1)
    move[:-1, -1] = space.origin
    return space.image(move)


def _dense(asymptotics: Asymptotics, gamma: Gamma | None, g: int) -> Floats:
    if gamma is not None:
        return gamma.matrix([g])
    space, (whole, fixed) = asymptotics.points[g].target.space, asymptotics.normal_gammas[g]
    return space.kronecker(whole, whole) - space.kronecker(fixed, fixed)


def _normal_diagonal(asymptotics: Asymptotics, g: int) -> Floats:
    return normal_variances(asymptotics.points[g].target.space, asymptotics.normal_gammas[g])


def _times_gamma(
    asymptotics: Asymptotics, linear: Linearisation, gamma: Gamma | None, part: Sequence[int]
) -> Floats:
    """ΓVJ."""
    if gamma is None:
        g = part[0]
        product = linear.geometries[g].normal_spread(asymptotics.normal_gammas[g])
        folded: Floats = linear.structure.groups[g].fold(product.T).T * float(linear.counts[g]) ** 0.5
        return folded
    weighted = linear.stacked(part, weighted=True)
    if gamma.is_formed(part):
        return gamma.matrix(part) @ weighted
    spread = gamma.of(part)
    totals = spread.moment_totals()
    return sum((block @ (block.T @ weighted) for block in totals), np.zeros_like(weighted))


def gamma(fitted: FittedModel) -> pd.DataFrame:
    """With several groups, the block for g and h is √(N_g N_h) times the covariance of their moments."""
    asymptotics, observed = fitted.asymptotics, fitted.asymptotics.observed
    if not observed.has_gamma:
        raise OptionError("Γ needs the rows of the data, not sample_cov= alone.")
    groups = list(range(len(asymptotics.points)))
    whole = asymptotics.gamma
    if fitted.plan.augmented:
        whole = SampleMoments(tuple(map(about_zero, observed.groups)), observed.design).gamma
    names = [
        "".join(triple) + (f".g{g + 1}" if g else "")
        for g in groups
        for triple in observed.groups[g].moment_names
    ]
    return pd.DataFrame(whole.matrix(groups, "Γ", "Use fewer variables.").copy(), index=names, columns=names)
