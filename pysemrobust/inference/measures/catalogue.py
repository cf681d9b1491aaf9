"""lavaan's fit measures, under its names."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import chdtri

from pysemrobust.core.arrays import Floats, outer
from pysemrobust.estimation.losses.base import GroupState
from pysemrobust.estimation.losses.likelihood import Likelihood
from pysemrobust.estimation.losses.squares import OrdinalState
from pysemrobust.estimation.losses.weights import InformationWeight
from pysemrobust.estimation.rotation.rotated import as_fitted
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.inference.conditional import conditional_measures
from pysemrobust.inference.fit_tests.statistics import FitTest, FitTests
from pysemrobust.inference.levels import level_measures
from pysemrobust.inference.measures import indices
from pysemrobust.inference.measures.complete import complete_data_test
from pysemrobust.inference.measures.gfi import with_population_gfi
from pysemrobust.options.fit_tests import RLS, second_order, since_lavaan_07
from pysemrobust.sample.information import PatternInformation
from pysemrobust.sample.moments.incomplete import IncompleteMoments


def fit_measures(tests: FitTests, baseline: FitTests | None) -> dict[str, float]:
    """Every measure that the fit defines.

    `baseline` is None if the independence model could not be fitted.
    """
    asymptotics = tests.asymptotics
    plan, sizes = asymptotics.plan, asymptotics.observed.sizes
    groups, total = len(sizes), float(sizes.sum())
    size = float(asymptotics.test_counts.sum())
    missing = FitTest(math.nan, math.nan)
    test, base = tests[plan.reference], baseline[plan.reference] if baseline else missing
    found = {
        "npar": asymptotics.npar,
        "fmin": max(asymptotics.state.value, 0.0) * asymptotics.fit_counts.sum() / total,
    }
    found |= _statistic(test, "", "")
    robust = None
    if name := plan.scaled_test:
        scaled, base_scaled = tests[name], baseline[name] if baseline else missing
        found |= _statistic(scaled, "", ".scaled") | _statistic(base, "baseline.", "")
        found |= _statistic(base_scaled, "baseline.", ".scaled")
        if plan.flips_lead:
            found |= _statistic(tests["sign.flip"], "", ".scaled")
        robust = None if second_order(name) == "df" else (scaled, base_scaled)
    else:
        found |= _statistic(base, "baseline.", "")
    if plan.ordinal and plan.two_level:  # no likelihood of complete responses is at hand to correct by
        robust = None
    elif (plan.fiml and not plan.two_level) or (plan.ordinal and robust):
        robust = (
            complete_data_test(asymptotics),
            complete_data_test(baseline.asymptotics) if baseline else missing,
        )
    found |= indices.incremental(test.stat, test.df, base.stat, base.df)
    if name:
        pair = indices.incremental(scaled.stat, scaled.df, base_scaled.stat, base_scaled.df)
        found |= {f"{key}.scaled": value for key, value in pair.items()}
    if robust:
        pair = indices.noncentral(_excess(robust[0]), robust[0].df, _excess(robust[1]), robust[1].df)
        found |= {f"{key}.robust": value for key, value in pair.items()}
    if plan.weight == "ml":
        found |= likelihoods(asymptotics)
    if name in ("yuan.bentler", "yuan.bentler.mplus"):
        whole, own = tests.mplus_traces if name.endswith("mplus") else tests.yuan_traces
        fitted = as_fitted(asymptotics.solution).state.objective.structure
        found |= {
            "scaling.factor.h1": whole / asymptotics.moments,
            "scaling.factor.h0": own / max(sum(len(model.free) for model in fitted.groups), 1),
        }
    found |= indices.rmsea(test.stat, test.df, size / groups)
    found |= {
        "rmsea.ci.level": indices.LEVEL,
        "rmsea.close.h0": indices.CLOSE,
        "rmsea.notclose.h0": indices.NOT_CLOSE,
    }
    if name:
        found |= _scaled_rmsea(name, test.stat, scaled, size / groups)
    if robust:
        factor = robust[0].scaling_factor if robust[0].df else 1.0
        robust_size = size / groups / factor
        found |= indices.rmsea(robust[0].stat, robust[0].df, robust_size, ".robust")
    if plan.two_level:
        return found | level_measures(asymptotics)
    found |= residual_measures(asymptotics)
    found |= _others(asymptotics, test, size)
    if plan.conditional and len(asymptotics.observed.groups[0].fixed):
        found |= conditional_measures(asymptotics.points, asymptotics.df)
    # A fit that only lavaan 0.7 can repeat has that version's GFI.
    if asymptotics.structure.has_composites or any(map(since_lavaan_07, plan.tests)):
        return with_population_gfi(found, asymptotics, None if plan.ordinal or plan.fiml else tests[RLS].stat)
    return found


def with_placeholders(
    measures: Mapping[str, float], *, shifted: bool
) -> tuple[dict[str, float], dict[str, str]]:
    """The measures with the constants that lavaan puts for some at their edges, and a warning for each."""
    held = {name: 1.0 for name in ("rfi", "rfi.scaled") if measures.get(name, 0.0) < 0}
    if 0 < measures.get("df.scaled", 0.0) * measures.get("chisq.scaling.factor", 0.0) < 1 and not shifted:
        held |= {"rmsea.ci.lower.scaled": 0.0, "rmsea.ci.upper.scaled": 0.0}
    notes = {
        name: f"{name} is given as {value:g}, which is lavaan's placeholder here. Its formula gives "
        f"{measures[name]:.3f}; report that, or another measure."
        for name, value in held.items()
        if measures[name] != value
    }
    return {**measures, **held}, notes


def _statistic(test: FitTest, prefix: str, suffix: str) -> dict[str, float]:
    found = {
        f"{prefix}{name}{suffix}": value
        for name, value in (("chisq", test.stat), ("df", test.df), ("pvalue", test.pvalue))
    }
    return found | ({f"{prefix}chisq.scaling.factor": test.scaling_factor} if suffix else {})


def _excess(test: FitTest) -> float:
    """The non-centrality on the scale of the unscaled statistic: Brosseau-Liard and Savalei (2014)."""
    return (test.stat - test.df) * test.scaling_factor if test.df else test.stat


def _scaled_rmsea(name: str, minimum: float, scaled: FitTest, size: float) -> dict[str, float]:
    if second_order(name) == "shift" or not scaled.df:
        return indices.rmsea(scaled.stat, scaled.df, size, ".scaled")
    return indices.rmsea(minimum, scaled.df * scaled.scaling_factor, size, ".scaled")


def likelihoods(asymptotics: Asymptotics) -> dict[str, float]:
    """Log likelihoods, given any fixed covariates, and the criteria made of them."""
    sizes, count = asymptotics.observed.sizes, asymptotics.npar
    losses = [loss for loss in asymptotics.state.objective.losses if isinstance(loss, Likelihood)]
    deviances = [loss.conditional_deviance for loss in losses]
    saturated = -float(sizes @ deviances) / 2
    logl, total = saturated - float(sizes @ asymptotics.state.values) / 2, float(sizes.sum())
    return {
        "logl": logl,
        "unrestricted.logl": saturated,
        "aic": 2 * (count - logl),
        "bic": count * math.log(total) - 2 * logl,
        "ntotal": round(total),
        "bic2": count * math.log((total + 2) / 24) - 2 * logl,
    }


def residual_measures(asymptotics: Asymptotics) -> dict[str, float]:
    """Root mean squares of residuals, averaged over the groups."""
    shares = asymptotics.observed.sizes / asymptotics.observed.sizes.sum()
    each = [_root_mean_squares(point) for point in asymptotics.points]
    found = {name: float(shares @ [own[name] for own in each]) for name in each[0]}
    usual = "srmr_bentler_nomean" if asymptotics.plan.ordinal else "srmr_bentler"
    mplus = asymptotics.plan.conventions.correlation_srmr and asymptotics.plan.information == "observed"
    srmr = found.get("srmr_mplus" if mplus else usual, found[usual])
    return {"rmr": found["rmr"], "rmr_nomean": found["rmr_nomean"], "srmr": srmr} | found


def _root_mean_squares(point: GroupState) -> dict[str, float]:
    group, space = point.target, point.target.space
    first: list[Floats]
    observed: Floats
    if isinstance(point, OrdinalState):
        observed, implied, layout = group.response_cov, point.response_cov, point.latent.layout
        owner = np.concatenate([layout.owner, np.tile(np.arange(len(observed)), len(layout.covariates))])
        counted = np.flatnonzero(
            np.isin(owner, layout.ordered) | (np.arange(len(owner)) >= len(layout.owner))
        )
        owner, means = owner[counted], (point.target.vector[counted], point.vector[counted])
    else:
        observed, implied = group.cov, point.implied.cov
        owner = np.arange(len(observed) * space.means)
        means = group.mean[owner], point.implied.mean[owner]
    p = len(observed)
    with np.errstate(invalid="ignore"):
        sd, fitted_sd = np.sqrt(observed.diagonal()), np.sqrt(implied.diagonal())
    raw = observed - implied
    bentler, bollen = raw / outer(sd, sd), observed / outer(sd, sd) - implied / outer(fitted_sd, fitted_sd)
    first = [
        means[0] - means[1],
        (means[0] - means[1]) / sd[owner],
        means[0] / sd[owner] - means[1] / fitted_sd[owner],
    ]
    pairs = p * (p + 1) // 2
    sums = {
        "rmr": (_triangle(raw), first[0], pairs),
        "srmr_bentler": (_triangle(bentler), first[1], pairs),
        "crmr": (_triangle(bollen), first[1], pairs - p),
    }
    if not isinstance(point, OrdinalState):
        sums["srmr_mplus"] = (sums["crmr"][0] + float((bentler.diagonal() ** 2).sum()), first[2], pairs)
    found = {}
    for name, (squares, residuals, count) in sums.items():
        found[name] = math.sqrt((squares + float(residuals @ residuals)) / max(count + len(residuals), 1))
        found[f"{name}_nomean"] = math.sqrt(squares / max(count, 1))
    return found


def _triangle(matrix: Floats) -> float:
    """The sum of squares of a symmetric matrix's lower triangle."""
    return float(np.vdot(matrix, matrix) + matrix.diagonal() @ matrix.diagonal()) / 2


def _others(asymptotics: Asymptotics, test: FitTest, size: float) -> dict[str, float]:
    stat, df, points = test.stat, test.df, asymptotics.points
    shares = asymptotics.observed.sizes / asymptotics.observed.sizes.sum()
    gfi = float(shares @ [_explained(asymptotics, g) for g in range(len(points))])
    moments = sum(len(point.target.vector) - len(point.target.units) for point in points)
    found = {
        f"cn_0{percent}": float(chdtri(df, percent / 100)) * size / stat + 1 if df and stat else 1.0
        for percent in (5, 1)
    }
    found |= {"gfi": gfi, "agfi": 1 - moments / df * (1 - gfi) if df else 1.0, "pgfi": df / moments * gfi}
    found["mfi"] = math.exp(min(-(stat - df) / (2 * size), 700))
    if asymptotics.plan.ordinal:
        return found | {"wrmr": math.sqrt(stat / len(points[0].vector))}
    return found | {"ecvi": (stat + 2 * asymptotics.npar) / size}


def _explained(asymptotics: Asymptotics, g: int) -> float:
    """LISREL's goodness of fit: 1 − r'Vr / s'Vs.

    Of incomplete rows, s is the available cases' as in lavaan.
    """
    point, plan = asymptotics.points[g], asymptotics.plan
    target, sample = point.target, point.target.available_vector
    vectors = np.array([sample - point.vector, sample]).T
    if plan.weight != "uls":
        vectors *= target.kept[:, None]
    saturated = plan.h1_information == "unstructured"
    weight = asymptotics.saturated_weights[g] if saturated else point.weight
    if saturated and isinstance(target, IncompleteMoments):  # the expected one, as at the fitted moments
        weight = InformationWeight(PatternInformation(target.completion, target.kept, observed=False))
    left, whole = (vectors * weight.weigh(vectors)).sum(axis=0)
    return float(1 - left / whole)
