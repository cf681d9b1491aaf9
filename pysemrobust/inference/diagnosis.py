"""What is wrong with a solution, which parameters are at fault, and what to try."""

from collections.abc import Sequence

import numpy as np

from pysemrobust.core.arrays import outer, unit_scale
from pysemrobust.core.factors import flat_members
from pysemrobust.errors import listed
from pysemrobust.estimation.estimate import proper
from pysemrobust.estimation.losses.squares import LeastSquares
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.inference.fit_tests.statistics import FitTests
from pysemrobust.inference.levels import negative_between
from pysemrobust.sample.group import in_group
from pysemrobust.sample.levels.layout import level_of


def failure(asymptotics: Asymptotics, names: Sequence[str]) -> str:
    """Why the solution gives no standard errors or tests, or "" if it does. `names` are those of θ."""
    if not asymptotics.plan.do_fit:
        return "The model was not fitted, since do_fit=False. These are the starting values."
    fault = _fault(asymptotics, names)
    return fault and fault + _numerical_advice(asymptotics)


def _numerical_advice(asymptotics: Asymptotics) -> str:
    """What in the data's units may be the cause."""
    for point in asymptotics.points:
        group = point.target.for_start()
        sd = np.sqrt(group.cov.diagonal())
        if point.shape.model.means and (far := np.abs(group.mean) > 1e4 * sd).any():
            return f" {group.names[far.argmax()]!r} is very far from zero, which may be the cause: centre it."
        model = point.shape.model
        for factor in np.unique(model.cells.column[model.loading]).tolist():
            times = model.fixed[model.loading & (model.parameter < 0) & (model.cells.column == factor)]
            if len(times) > 2 and 0 < 20 * times.std() < abs(times.mean()):
                return f" The fixed loadings of {model.names[factor]!r} are far from zero: centre them."
        if asymptotics.plan.weight == "uls" and sd.max() > 100 * sd.min():
            return " ULS needs variables of similar size, and these are not: rescale them."
    return ""


def _fault(asymptotics: Asymptotics, names: Sequence[str]) -> str:
    solution, constraints = asymptotics.solution, asymptotics.constraints
    if not solution.converged:
        if constraints is not None:
            broken = ~(constraints.violation(constraints.values(solution.state.theta)) < 1e-6)
            if broken.any():
                unmet = [text for text, bad in zip(constraints.describe(names), broken, strict=True) if bad]
                return (
                    f"The optimiser did not converge: it could not meet the constraints {listed(unmet, 4)}. "
                    "Check that they can all hold at once, and give start() values that meet them."
                )
        moving = np.abs(np.nan_to_num(solution.last_step)) / unit_scale(solution.state.scoring)
        worst = [names[j] for j in np.argsort(-moving)[:5] if moving[j] >= 0.1 * moving.max()]
        return (
            f"The optimiser did not converge in {solution.iterations} steps; {listed(worst)} still "
            "moved most. "
            "These are not estimates. Check that part of the model for a weak marker or too few indicators, "
            "bound its variances with lower(0), give start() values, or raise max_iterations=."
        )
    if asymptotics.expected.inverse is None:
        flat = flat_members(asymptotics.expected.information, asymptotics.basis)
        return (
            "The model is not identified at this solution: the data cannot tell apart "
            f"{listed([names[j] for j in flat])}. "
            "The estimates are arbitrary. Fix or constrain one of them: each factor needs a scale and enough "
            "indicators, and each intercept a mean of its own."
        )
    return ""


def improprieties(asymptotics: Asymptotics) -> list[str]:
    """Negative variances, and covariance matrices that are not positive definite."""
    notes = []
    for point in asymptotics.points:
        if proper([point]):
            continue
        names, sources, where = (
            point.shape.model.names,
            point.implied.sources,
            in_group(point.target.label),
        )
        variance = sources.diagonal()
        notes += negative_between(point)
        below = [j for j in np.flatnonzero(variance < 0) if level_of(names[j]) == 1]
        if negative := [f"{names[j]}~~{names[j]} = {variance[j]:.3g}" for j in below]:
            notes.append(
                f"A variance is negative{where}: {listed(negative)}. The model may be wrong, or the sample "
                "small. Revise that part of the model, or bound the variance with lower(0)."
            )
        kept = np.flatnonzero(variance >= 0)
        block = sources[np.ix_(kept, kept)]
        values, vectors = np.linalg.eigh(block * outer(unit_scale(block), unit_scale(block)))
        if len(kept) and (values[0] < -1e-9 or len(kept) == len(variance)):
            share = np.abs(vectors[:, values <= max(values[0], -1e-9)]).max(axis=1)
            notes.append(
                "The covariance matrix of "
                f"{listed([names[j] for j in kept[share > 0.3 * share.max()]])}{where} is "
                "not positive definite: it implies a correlation beyond ±1. Merge factors that are not "
                "distinct, or drop a covariance."
            )
    return notes


def cautions(asymptotics: Asymptotics, names: Sequence[str]) -> list[str]:
    """What limits the standard errors and tests of a solution that is otherwise sound."""
    notes, plan, constraints = [], asymptotics.plan, asymptotics.constraints
    if plan.se not in ("none", "bootstrap", "jackknife", "replicate") and asymptotics.bread is None:
        notes.append(
            f"The {plan.information} information is not positive definite, so there are no standard errors. "
            "The sample may be too small for it. Try information='expected'."
        )
    if constraints is not None and asymptotics.solution.active[constraints.equalities :].any():
        texts = zip(constraints.describe(names), asymptotics.solution.active, strict=True)
        held = [text for text, active in list(texts)[constraints.equalities :] if active]
        errors = (
            "The bootstrap is unreliable there"
            if plan.se == "bootstrap"
            else "Standard errors treat that as an equality"
            if plan.bounds_hold
            else "Standard errors take no account of bounds"
        )
        notes.append(
            f"The solution lies on the boundary of {listed(held, 4)}. {errors}, and the chi-square is "
            "only approximate." + " A scaled one tends to be too small." * bool(plan.scaled_test)
        )
    return notes + (_few_units(asymptotics) if plan.middle in ("moments", "scores") or plan.bootstrap else [])


def _few_units(asymptotics: Asymptotics) -> list[str]:
    """Where the whole sample, or a group, has no more units than parameters of its own."""
    design, structure = asymptotics.observed.design, asymptotics.structure
    if design is None or asymptotics.plan.se in ("jackknife", "replicate"):
        return []
    groups = asymptotics.observed.groups
    live = [design.live_units(g, group.weights) for g, group in enumerate(groups)]
    units = len(np.unique(np.concatenate(live)))
    users = np.bincount(np.concatenate(structure.columns), minlength=structure.size)
    short = [
        f"{len(own)} independent units{in_group(group.label)} for its {count} parameters"
        for group, own, place in zip(groups, live, structure.columns, strict=True)
        if len(groups) > 1 and len(own) <= (count := np.count_nonzero(users[place] == 1))
    ]
    if min(design.freedom, units - 1) < asymptotics.parameters:
        short = [f"{units} independent units for {asymptotics.parameters} parameters"]
    if not short:
        return []
    return [
        f"The design has {listed(short, 3)}. The sandwich is singular, and standard errors tend to be "
        "too small."
    ]


def collapsed_scaling(tests: FitTests) -> list[str]:
    """The Mplus form of the Yuan–Bentler factor is a difference of two traces, which few clusters upset."""
    asymptotics, name = tests.asymptotics, "yuan.bentler.mplus"
    if (
        asymptotics.observed.design is None
        or asymptotics.plan.flips_lead
        or name not in asymptotics.plan.tests
        or not asymptotics.df
    ):
        return []
    factor = tests[name].scaling_factor
    if factor > 0.7:
        return []
    steady = asymptotics.under(asymptotics.saturated_weights).trace(asymptotics.gamma) / asymptotics.df
    if not (np.isnan(factor) or factor < steady / 2):
        return []
    found = "not positive" if np.isnan(factor) else f"{factor:.3f}"
    mend = "test='yuan.bentler'" if asymptotics.plan.by_scores else "estimator='MLM'"
    return [
        f"The scaling factor of the {name} test is {found}, where Satorra and Bentler's is about "
        f"{steady:.2f}. "
        f"It is unstable with few clusters or a poor fit, so do not rely on this test. Use {mend}."
    ]


def singular_weights(asymptotics: Asymptotics) -> list[str]:
    """Where the weight sees fewer moments than there are."""
    return [
        f"The weight matrix{in_group(loss.target.label)} comes from a singular Γ, of rank {loss.rank} "
        f"for {loss.target.kept.sum()} moments. A generalised inverse is used, and the df count the rank."
        for loss in asymptotics.state.objective.losses
        if isinstance(loss, LeastSquares) and loss.rank < loss.target.kept.sum()
    ]
