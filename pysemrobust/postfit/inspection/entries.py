"""Everything that `inspect` gives: one entry for each of lavInspect's names, with its aliases."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pysemrobust._version import __version__
from pysemrobust.errors import OptionError, suggest
from pysemrobust.fitted import FittedModel
from pysemrobust.inference.rows import STANDARDIZATIONS
from pysemrobust.postfit import measures
from pysemrobust.postfit.estimates import r_squared
from pysemrobust.postfit.inspection import cases, matrices, moments, parameters
from pysemrobust.postfit.inspection.view import GroupView, correlations
from pysemrobust.postfit.levels.inspection import of_levels
from pysemrobust.postfit.levels.scores import intraclass_correlations
from pysemrobust.postfit.modification.indices import modification_indices
from pysemrobust.problem import results


@dataclass(frozen=True)
class Entry:
    """`names` are lavaan's name and its aliases. An entry that is `solved` is refused without a solution."""

    names: tuple[str, ...]
    give: Callable[[FittedModel], Any]
    solved: bool


def of_fit(names: str, give: Callable[[FittedModel], Any], *, solved: bool = False) -> Entry:
    return Entry(tuple(names.split()), give, solved)


def by_group(names: str, give: Callable[[GroupView], Any], *, solved: bool = False) -> Entry:
    """An entry that is a list where there are several groups."""

    def each(fitted: FittedModel) -> Any:
        name = names.split()[0]
        found = [give(GroupView(fitted, g)) for g in range(len(fitted.estimates.points))]
        if fitted.plan.two_level:
            found = [of_levels(name, own) for own in found]
        return found if len(found) > 1 else found[0]

    return of_fit(names, each, solved=solved)


def _matrix(view: GroupView, name: str) -> Any:
    found = matrices.estimated(view)
    if name not in found:
        raise OptionError(f"This model has no matrix {name!r}. It has {', '.join(found)}.")
    return found[name]


def _r_squared(view: GroupView) -> Any:
    shares = r_squared(view.fitted)
    return shares.loc[view.number + 1] if "group" in shares.index.names else shares


def _ordinal(fitted: FittedModel) -> list[str]:
    table = fitted.problem.table
    return list(dict.fromkeys(name for g in range(table.groups) for name in table.variables(g + 1).ordinal))


def _covariance_entries() -> list[Entry]:
    parts = {"vcov": (True, False), "vcov.def": (False, True), "vcov.def.joint": (True, True)}
    return [
        of_fit(
            name if kind is None else f"{name}.{kind}",
            partial(parameters.covariance, kind=kind, free=free, defined=defined),
            solved=True,
        )
        for name, (free, defined) in parts.items()
        for kind in (None, *STANDARDIZATIONS)
    ]


# The estimates and what they imply are given without a solution too: they show where a search went wrong.
_MATRICES = (
    by_group("free", matrices.free),
    by_group("partable", matrices.table_rows),
    by_group("est estimates x coef coefficients parameters parameter.estimates", matrices.estimated),
    by_group("se std.err standard.errors", matrices.errors),
    by_group("std std.all standardized std.coef", partial(matrices.standardized, kind="std.all")),
    by_group("std.lv", partial(matrices.standardized, kind="std.lv")),
    by_group("std.nox", partial(matrices.standardized, kind="std.nox")),
    by_group("se.std std.se", matrices.standardized_errors),
    by_group("theta mm.theta theta.cov", moments.residual_covariances),
    by_group("theta.cor", lambda view: correlations(moments.residual_covariances(view))),
    *(
        by_group(f"{name} mm.{name}", partial(_matrix, name=name))
        for name in ("lambda", "psi", "beta", "nu", "alpha", "tau")
    ),
    *(by_group(f"mm.{name}", partial(_matrix, name=name)) for name in ("delta", "gamma")),
)
_SAMPLE = (
    by_group("sampstat obs observed samp sample samplestatistics sampstat.h1 h1", moments.sample_statistics),
    by_group(
        "sampstat.std obs.std observed.std samp.std sample.std samplestatistics.std",
        moments.standardized_statistics,
    ),
    by_group("wls.obs", lambda view: moments.by_moment(view, view.sample.available_vector)),
    by_group("wls.v", moments.weight),
    by_group("gamma sampstat.nacov", moments.gamma),
    by_group("icc", lambda view: intraclass_correlations(view.fitted)[view.number]),
)
_IMPLIED = (
    by_group("implied fitted expected exp", moments.implied_statistics),
    by_group("resid residuals residual res", moments.residual_statistics),
    by_group("wls.est", lambda view: moments.by_moment(view, view.point.vector)),
    by_group("cov.lv veta", lambda view: moments.covariances(view, view.factors)),
    by_group("cor.lv", lambda view: correlations(moments.covariances(view, view.factors))),
    by_group("mean.lv eeta", moments.factor_means),
    by_group("cov.ov sigma sigma.hat", lambda view: moments.implied_part(view, "cov", "res.cov")),
    by_group("cor.ov", lambda view: correlations(moments.implied_part(view, "cov", "res.cov"))),
    by_group("mean.ov mu mu.hat", lambda view: moments.implied_part(view, "mean", "res.int")),
    by_group("th thresholds", lambda view: moments.implied_part(view, "th", "res.th")),
    by_group("cov.all", lambda view: moments.covariances(view, view.responses, view.factors)),
    by_group("cor.all", lambda view: correlations(moments.covariances(view, view.responses, view.factors))),
    by_group("vy", moments.variances),
    by_group("rsquare r.square r2", _r_squared),
    by_group("fs.reliability", moments.score_reliability, solved=True),
    by_group("fs.determinacy", lambda view: moments.score_reliability(view) ** 0.5, solved=True),
)
_DATA = (
    by_group("data", cases.values),
    by_group("case.idx", cases.case_numbers),
    by_group("empty.idx", cases.empty_cases),
    by_group("patterns pattern", cases.patterns),
    by_group("coverage", cases.coverage),
    by_group("nobs", lambda view: view.sample.count if view.sample.weights is None else view.sample.size),
    by_group("norig", lambda view: view.sample.count + view.sample.dropped),
    of_fit("ntotal", lambda fitted: sum(group.count for group in fitted.problem.sample.groups)),
    of_fit("ordered", _ordinal),
    of_fit("group", lambda fitted: fitted.plan.group),
    of_fit("ngroups", lambda fitted: fitted.problem.table.groups),
    of_fit("group.label", lambda fitted: [each.label for each in fitted.problem.sample.groups if each.label]),
    of_fit("cluster", lambda fitted: fitted.plan.cluster),
    of_fit("nlevels", lambda fitted: fitted.problem.table.levels),
    by_group("nclusters", lambda view: len(cases.cluster_sizes(view))),
    by_group("cluster.size", cases.cluster_sizes),
    by_group("cluster.sizes", lambda view: np.array(list(dict.fromkeys(cases.cluster_sizes(view))))),
    by_group("ncluster.size", lambda view: len(set(cases.cluster_sizes(view)))),
    by_group("average.cluster.size", cases.average_cluster_size),
    by_group("cluster.id", lambda view: np.asarray(cases.cluster_labels(view).unique())),
    by_group("cluster.idx", cases.cluster_numbers),
    by_group("cluster.label", cases.cluster_labels),
)
_PARAMETERS = (
    of_fit("list", parameters.parameter_table),
    of_fit("npar", lambda fitted: len(parameters.free_rows(fitted))),
    *_covariance_entries(),
    of_fit("coef.boot boot bootstrap boot.coef", parameters.draws, solved=True),
    of_fit("gradient", parameters.gradient),
    of_fit("information", parameters.information),
    of_fit("information.expected", partial(parameters.information, kind="expected")),
    of_fit("information.observed hessian", partial(parameters.information, kind="observed")),
    of_fit("inverted.information", parameters.inverted_information, solved=True),
    by_group("delta", parameters.jacobian),
    by_group("delta.rownames", moments.moment_labels),
)
_FIT = (
    of_fit("converged", lambda fitted: fitted.converged),
    of_fit("iterations", lambda fitted: fitted.asymptotics.solution.iterations),
    of_fit("post.check post", lambda fitted: fitted.admissible),
    of_fit("fit fitmeasures fit.measures fit.indices", measures.fit_measures),
    of_fit("test", measures.tests),
    of_fit("mi modindices modification.indices", lambda fitted: modification_indices(fitted, False, 0, None)),
    by_group("loglik.casewise", cases.log_likelihoods, solved=True),
    of_fit("meanstructure", lambda fitted: fitted.problem.table.meanstructure),
    of_fit("categorical", lambda fitted: fitted.plan.ordinal),
    of_fit("fixed.x", lambda fitted: any(row.exo for row in fitted.problem.table)),
    of_fit("parameterization", lambda fitted: fitted.problem.switches.get("parameterization", "delta")),
    of_fit("options", parameters.options),
    of_fit("version", lambda _: __version__),
)
ENTRIES = {
    name: entry
    for entry in (*_MATRICES, *_SAMPLE, *_IMPLIED, *_DATA, *_PARAMETERS, *_FIT)
    for name in entry.names
}
#: The rest of lavInspect's names, or how they begin.
_ABSENT = (
    "start dx. est.unrotated th.idx level.label ranef within between mdist optim gradient.logl "
    "information.first.order augmented.information inverted.information. h1. monte.carlo mc coef.mc ugamma "
    "ufromugamma call timing baseline. zero.cell.tables iv miiv instr eqs sargan hansen sam.struc "
    "first.order fs.determinacy.bartlett fs.reliability.bartlett"
)


def inspect(fitted: FittedModel, what: object) -> Any:
    if not isinstance(what, str):
        raise OptionError(f"inspect() takes one name, such as 'est' or 'cor.lv', not {what!r}.")
    name = what.strip().lower().replace("_", ".").replace("-", ".")
    if (entry := ENTRIES.get(name)) is None:
        known = ", ".join(dict.fromkeys(each.names[0] for each in ENTRIES.values()))
        if name == "u" or name.startswith(tuple(_ABSENT.split())):
            raise OptionError(f"inspect() lacks lavaan's {what!r}. Use lavInspect on to_lavaan().")
        raise OptionError(f"inspect() has no {what!r}.{suggest(name, ENTRIES)} It has {known}.")
    if entry.solved:
        fitted.require_solution(repr(what))
    return entry.give(fitted.for_member(results.entry(entry.names[0])))
