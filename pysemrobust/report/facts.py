"""What was fitted, to which rows and under which design: as numbers for programs, and in words."""

from dataclasses import dataclass

import numpy as np

from pysemrobust.errors import listed
from pysemrobust.fitted import FittedModel
from pysemrobust.problem import Problem
from pysemrobust.sample.group import GroupMoments

Lines = list[tuple[str, str]]

_STANDARD_ERRORS = {
    "standard": "Standard",
    "robust.sem": "Robust (robust.sem)",
    "robust.sem.nt": "Normal-theory sandwich (robust.sem.nt)",
    "robust.huber.white": "Robust (robust.huber.white)",
    "robust.cluster": "Design-based (robust.cluster)",
    "robust.cluster.sem": "Design-based (robust.cluster.sem)",
    "robust.correlated": "Robust across waves (robust.correlated)",
    "robust.latent": "Theorem 1 (robust.latent)",
    "two.stage": "Normal-theory sandwich (two.stage)",
    "robust.two.stage": "Robust (robust.two.stage)",
    "twostep": "Two-step",
    "twostep.robust": "Two-step, robust",
    "local": "Two-step, robust (local)",
    "bootstrap": "Bootstrap",
    "jackknife": "Jackknife",
    "replicate": "From replicate weights",
    "none": "None",
}
_MISSING = {
    "listwise": "Listwise",
    "ml": "FIML",
    "ml.x": "FIML, covariates too",
    "two.stage": "Two-stage",
    "robust.two.stage": "Robust two-stage",
    "pairwise": "Pairwise",
}
_MIMIC = {"mplus": "Mplus", "eqs": "EQS", "lisrel": "LISREL"}
#: With more waves than this, only the overlap of neighbours is listed.
_FEW_WAVES = 5


@dataclass(frozen=True)
class Gaps:
    """A group's missing values. Coverage is the share of its rows that observe both of two variables."""

    patterns: int
    complete_rows: int
    lowest_coverage: float
    least_covered: tuple[str, str]
    never_together: list[tuple[str, str]]


@dataclass(frozen=True)
class GroupFacts:
    """`clusters` is None without `cluster=`, and `missing` where only complete rows are used."""

    label: str
    rows_used: int
    rows_dropped: int
    clusters: int | None
    missing: Gaps | None


@dataclass(frozen=True)
class Waves:
    """`overlap[g][h]` subjects are in both waves; `by_waves[k]` are in k + 1 waves."""

    subjects: int
    overlap: list[list[int]]
    by_waves: list[int]


@dataclass(frozen=True)
class DataFacts:
    """The data as the fit used them. `rows_ungrouped` are in no group that was fitted."""

    file: str | None
    rows_used: int
    rows_dropped: int
    rows_ungrouped: int
    groups: list[GroupFacts]
    clusters: int | None
    strata: int | None
    waves: Waves | None


def data_facts(problem: Problem) -> DataFacts:
    groups, design = problem.sample.groups, problem.sample.design
    clustered = None if problem.plan.cluster is None else design
    each = [
        GroupFacts(
            group.label,
            group.count,
            group.dropped,
            None if clustered is None else len(np.unique(clustered.units[g])),
            None if problem.plan.missing == "listwise" else _gaps(group),
        )
        for g, group in enumerate(groups)
    ]
    used, dropped = sum(group.count for group in groups), sum(group.dropped for group in groups)
    return DataFacts(
        file=None if problem.path is None else problem.path.name,
        rows_used=used,
        rows_dropped=dropped,
        rows_ungrouped=0 if problem.data is None else len(problem.data.index) - used - dropped,
        groups=each,
        clusters=None if clustered is None else clustered.count,
        strata=problem.sample.sampling.strata_count if problem.plan.strata else None,
        waves=None if problem.plan.subject is None else _waves(problem),
    )


def _gaps(group: GroupMoments) -> Gaps:
    names, values = group.data_rows()
    seen = ~np.isnan(values)
    packed = np.ascontiguousarray(np.packbits(seen, axis=0).T)
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    patterns = seen[:, first].astype(float)
    together = (patterns * counts) @ patterns.T
    pairs = together + np.diag(np.full(len(names), np.inf if len(names) > 1 else 0))
    i, j = np.unravel_index(pairs.argmin(), pairs.shape)
    return Gaps(
        patterns=len(counts),
        complete_rows=int(counts[patterns.all(axis=0)].sum()),
        lowest_coverage=float(together[i, j] / group.count),
        least_covered=(names[i], names[j]),
        never_together=[(names[a], names[b]) for a, b in np.argwhere(np.triu(together == 0))],
    )


def _waves(problem: Problem) -> Waves:
    design = problem.sample.design
    assert design is not None
    subjects = list(design.units)
    if problem.data is not None:  # The design's units may be clusters of subjects.
        codes = problem.data.keys["subject"].codes
        subjects = [codes[group.positions] for group in problem.sample.groups]
    present = np.zeros((len(subjects), max(own.max() for own in subjects) + 1))
    for wave, own in zip(present, subjects, strict=True):
        wave[own] = 1
    by_waves = np.bincount(present.sum(axis=0).astype(int), minlength=len(subjects) + 1)[1:]
    return Waves(int(by_waves.sum()), (present @ present.T).astype(int).tolist(), by_waves.tolist())


def facts(fitted: FittedModel) -> list[tuple[str, list[tuple[str, str]]]]:
    """Titled sections of (label, value), as plain text. A section that has nothing to say is left out."""
    problem, data = fitted.problem, data_facts(fitted.problem)
    sections = [
        ("Estimation", _estimation(fitted)),
        ("Data", _rows(problem, data)),
        ("Design", _design(problem, data)),
        ("Waves", _overlap(problem, data)),
        ("Missing data", _missing(problem, data)),
        ("Bootstrap", _bootstrap(fitted)),
        *fitted.methods,
    ]
    return [(title, lines) for title, lines in sections if lines]


def _given(*lines: tuple[str, object]) -> Lines:
    """The lines that have a value."""
    return [(label, str(value)) for label, value in lines if value is not None and value != ""]


def _estimation(fitted: FittedModel) -> Lines:
    plan, asymptotics, problem = fitted.plan, fitted.asymptotics, fitted.problem
    ordinal = {name for g in range(problem.table.groups) for name in problem.table.variables(g + 1).ordinal}
    information = (
        ""
        if plan.se in ("none", "bootstrap", "jackknife", "replicate")
        else plan.information.replace(".", "-")
    )
    parameterization = problem.switches.get("parameterization", "delta") if plan.ordinal else ""
    inequalities = sum(row.op in ("<", ">") for row in problem.table)
    return _given(
        ("Estimator", plan.estimator),
        ("Likelihood", "" if plan.likelihood == "normal" else plan.likelihood.capitalize()),
        ("Moments", "Augmented" if plan.augmented else "Correlations" if plan.correlation else ""),
        (
            "Standardised variables",
            None if isinstance(plan.correlation, bool) else ", ".join(plan.correlation),
        ),
        ("Share of normal theory in the weight", f"{plan.dls_share:g}" if plan.weight == "dls" else ""),
        (
            "Normal theory in the weight",
            "" if plan.weight != "dls" else "Model" if plan.dls_fitted else "Sample",
        ),
        ("Conventions", _MIMIC.get(plan.mimic)),
        ("Ordinal variables", len(ordinal) or None),
        ("Parameterization", parameterization.title()),
        ("Standard errors", _STANDARD_ERRORS.get(plan.se, plan.se)),
        ("Information", information.capitalize()),
        (
            "Information of the saturated model",
            "Unstructured" if plan.h1_information == "unstructured" else "",
        ),
        ("Fixed latent variables", ", ".join(plan.fixed_latent)),
        ("Declared normal", ", ".join(plan.normal)),
        ("Number of free parameters", asymptotics.npar),
        ("Number of equality constraints", _equalities(fitted) or None),
        ("Number of inequality constraints", inequalities or None),
        ("Iterations", asymptotics.solution.iterations),
    )


def _equalities(fitted: FittedModel) -> int:
    """By how many the table's free rows exceed the free parameters: labels and `==` alike."""
    return sum(1 for row in fitted.problem.table if row.free) - fitted.asymptotics.parameters


def _rows(problem: Problem, data: DataFacts) -> Lines:
    lines = _given(
        ("File", data.file),
        ("Input", "Sample moments" if problem.sample.groups[0].rows is None else ""),
        ("Number of observations", data.rows_used),
        ("Rows dropped for missing values", data.rows_dropped or None),
        ("Rows in none of the groups", data.rows_ungrouped or None),
    )
    if len(data.groups) > 1 or data.groups[0].label:
        kind = "Wave" if data.waves else "Group"
        lines += _given((f"{kind} variable", problem.plan.group))
        for group in data.groups:
            dropped = f" ({group.rows_dropped} dropped)" if group.rows_dropped else ""
            lines.append((f"Observations in {group.label}", f"{group.rows_used}{dropped}"))
    return lines


def _design(problem: Problem, data: DataFacts) -> Lines:
    plan, options = problem.plan, problem.options
    within = data.groups if len(data.groups) > 1 else []
    return _given(
        (f"Number of clusters [{plan.cluster}]", data.clusters),
        *((f"Clusters in {group.label}", group.clusters) for group in within),
        (f"Number of strata [{plan.strata}]", data.strata),
        ("Finite population correction", plan.fpc),
        ("Subpopulation", plan.subpopulation),
        ("Strata of one cluster", options.get("lonely_psu")),
        ("Sampling weights", plan.sampling_weights),
        ("Weights normalised by", options.get("sampling_weights_normalization")),
    )


def _overlap(problem: Problem, data: DataFacts) -> Lines:
    if (waves := data.waves) is None:
        return []
    labels = [group.label for group in data.groups]
    reach = len(labels) if len(labels) <= _FEW_WAVES else 1
    return _given(
        (f"Number of subjects [{problem.plan.subject}]", waves.subjects),
        ("Subjects in every wave", waves.by_waves[-1]),
        ("Subjects in one wave only", waves.by_waves[0]),
        *(
            (f"Subjects in both {labels[g]} and {labels[h]}", waves.overlap[g][h])
            for g in range(len(labels))
            for h in range(g + 1, min(g + 1 + reach, len(labels)))
        ),
    )


def _missing(problem: Problem, data: DataFacts) -> Lines:
    lines: Lines = []
    for group in data.groups:
        if (gaps := group.missing) is not None:
            where = f" in {group.label}" if group.label else ""
            pair = ", ".join(dict.fromkeys(gaps.least_covered))
            coverage = f"{gaps.lowest_coverage:.3f} ({pair})" if gaps.lowest_coverage < 1 else "1.000"
            lines += _given(
                (f"Number of missing patterns{where}", gaps.patterns),
                (f"Complete rows{where}", gaps.complete_rows),
                (f"Lowest coverage{where}", coverage),
                (f"Never observed together{where}", listed([" and ".join(p) for p in gaps.never_together])),
            )
    lines += _given(("Auxiliary variables", ", ".join(problem.plan.auxiliary)))
    return [("Treatment", _MISSING[problem.plan.missing]), *lines] if lines or data.rows_dropped else []


def _bootstrap(fitted: FittedModel) -> Lines:
    if (draws := fitted.draws) is None:
        return []
    return _given(
        ("Resampling", draws.scheme),
        ("Draws requested", draws.requested),
        ("Draws that failed", draws.failed),
        ("Inadmissible draws", draws.inadmissible),
        ("Seed", draws.seed),
    )
