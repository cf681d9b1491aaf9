"""The full likelihood: a panel's waves side by side, as one group of incomplete rows."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from lavaan_syntax import ParameterTable
from pysemrobust.core.arrays import Floats, Ints
from pysemrobust.errors import DataError, InferenceWarning, notes_of
from pysemrobust.options.conflicts import refuse_conflicts
from pysemrobust.options.plan import Plan, resolve
from pysemrobust.problem.assembly import Problem, assemble
from pysemrobust.problem.panel.joint_table import WaveNames, joint_tables
from pysemrobust.problem.panel.options import joint_options
from pysemrobust.problem.tables import covariate_positions
from pysemrobust.sample.design import Clustered, Design
from pysemrobust.sample.group import Group
from pysemrobust.sample.observed import SampleMoments
from pysemrobust.sample.panel.history import History
from pysemrobust.sample.rows import grouping, raw
from pysemrobust.sample.rows.dataset import Dataset
from pysemrobust.sample.space import Space

_MEND = "Use attrition='weights', or fewer waves in group_label=."
#: A correlation this near to 1 is that of a variable with itself, but for rounding.
_PERFECT = 1 - 1e-10


def joined(problem: Problem, history: History) -> Problem:
    """The problem by wave, with the `joint` one that is solved in its place."""
    labels = [group.label for group in problem.sample.groups]
    _require_overlap(problem, history)
    values = _by_subject(problem, history)
    names = WaveNames(labels, _constant(problem.table, history, values))
    shown, table = joint_tables(problem.table, names)
    columns: dict[str, Floats] = {}
    for wave, group in enumerate(problem.sample.groups):
        for name in group.names:
            own, wide = values[history.names.index(name), wave], names(name, wave + 1)
            columns[wide] = np.fmax(own, columns.get(wide, own))
    data = _subjects(problem, history, columns)
    options = joint_options(problem.options)
    plan = resolve(options, raw=True, ordinal=False, moments=0)
    refuse_conflicts(plan, options, raw=True)
    plan = replace(plan, subject=problem.plan.subject)
    switches = {**problem.switches, "fixed_x": False}
    sample = _sample(data, table, plan, *_design(problem, history))
    joint = assemble(
        problem.call, problem.model, options, switches, plan, table, sample, data, problem.path, ()
    )
    notes = [note for note in problem.notes if note not in problem.plan.notes]
    return replace(
        problem,
        plan=replace(joint.plan, likelihood="full", group=problem.plan.group),
        table=shown,
        structure=joint.structure,
        constraints=joint.constraints,
        notes=(*notes_of(InferenceWarning, plan.notes), *notes, *sample.groups[0].notes),
        joint=joint,
        remedy=(("Remedy", "Full likelihood"),),
    )


def _require_overlap(problem: Problem, history: History) -> None:
    for (one, first), (other, second) in combinations(
        zip(problem.sample.groups, history.rows, strict=True), 2
    ):
        shared, needed = int(((first >= 0) & (second >= 0)).sum()), max(len(one.names), len(other.names)) + 1
        if shared < needed:
            raise DataError(
                f"Waves {one.label!r} and {other.label!r} share {shared} subjects, too few for their "
                f"covariances under likelihood='full'. {_MEND}"
            )


def _by_subject(problem: Problem, history: History) -> Floats:
    """(variables, waves, subjects), of the subjects who are in any wave."""
    values = np.full((len(history.names), *history.rows.shape), np.nan)
    for wave, (group, subjects) in enumerate(zip(problem.sample.groups, history.subjects, strict=True)):
        for name, own in zip(group.names, group.rows[:, :], strict=True):
            values[history.names.index(name), wave, subjects] = own
    kept: Floats = values[:, :, (history.rows >= 0).any(axis=0)]
    return kept


def _constant(table: ParameterTable, history: History, values: Floats) -> set[str]:
    """The covariates that never change within a subject. Any other perfect stability is refused."""
    dependent = {row.rhs if row.op == "=~" else row.lhs for row in table if row.op in ("=~", "~")}
    constant = set()
    for name, own in zip(history.names, values, strict=True):
        pairs = [np.array(pair)[:, ~np.isnan(sum(pair))] for pair in combinations(own, 2)]
        pairs = [pair for pair in pairs if pair.shape[1] > 2]
        if pairs and name not in dependent and all((first == second).all() for first, second in pairs):
            constant.add(name)
        elif any(pair.std(axis=1).all() and abs(np.corrcoef(pair)[0, 1]) > _PERFECT for pair in pairs):
            raise DataError(
                f"{name!r} in one wave follows exactly from its value in another, so likelihood='full' "
                "cannot model both. If it is a covariate such as age, give each subject one value in all "
                "waves. Otherwise use attrition='weights'."
            )
    return constant


def _subjects(problem: Problem, history: History, columns: dict[str, Floats]) -> Dataset:
    """A row for each subject, with the design of its first row."""
    data, present = problem.data, history.rows.max(axis=0) >= 0
    assert data is not None
    first: Ints = np.zeros(len(present), dtype=np.intp)
    waves = list(zip(problem.sample.groups, history.subjects, strict=True))
    for group, subjects in reversed(waves):
        first[subjects] = group.positions
    key = data.keys["subject"]
    for group, subjects in waves if data.weights is not None else ():
        assert data.weights is not None
        changed = ~np.isclose(data.weights[group.positions], data.weights[first[subjects]], rtol=1e-6, atol=0)
        if changed.any():
            raise DataError(
                f"The sampling weight {data.weights_name!r} of subject "
                f"{key.label(int(subjects[changed.argmax()]))!r} differs between waves, and "
                "likelihood='full' takes one for each subject. Give each its weight on entry, or use "
                "attrition='weights'."
            )
    first = first[present]
    return replace(
        data,
        names=tuple(columns),
        values=np.array(list(columns.values())),
        index=key.values[present.nonzero()[0]].rename(key.name),
        incomplete=frozenset(name for name, own in columns.items() if np.isnan(own).any()),
        keys={
            role: replace(each, codes=each.codes[first])
            for role, each in data.keys.items()
            if role != "group"
        },
        design_numbers={name: own[first] for name, own in data.design_numbers.items()},
        weights=None if data.weights is None else data.weights[first],
    )


def _design(problem: Problem, history: History) -> tuple[Design | None, Ints]:
    """The waves' design as that of one row for each subject, and those rows in the order of its units."""
    design, present = problem.sample.design, history.rows.max(axis=0) >= 0
    assert isinstance(design, Clustered)
    if problem.plan.cluster is None and design.strata_count is None:
        return None, np.arange(np.count_nonzero(present))
    units = np.zeros(len(present), dtype=np.intp)
    for subjects, own in zip(history.subjects, design.units, strict=True):
        units[subjects] = own
    order = units[present].argsort(kind="stable")
    return replace(design, units=(units[present][order],), group_factors=np.ones(1)), order


def _sample(
    data: Dataset, table: ParameterTable, plan: Plan, design: Design | None, rows: Ints
) -> SampleMoments:
    weights = None
    if plan.sampling_weights is not None:
        (weights,) = grouping.normalised_weights(data, [rows], plan.sampling_weights, "total")
    variables = table.variables()
    names, none = variables.observed, np.zeros(0, dtype=np.intp)
    group = Group(
        "", names, covariate_positions(names, variables), none, Space(len(names), True), False, rows, 0
    )
    try:
        return SampleMoments((raw.summarise(group, data.take(rows, names), weights, None, plan),), design)
    except DataError as error:
        raise DataError(
            f"With likelihood='full' the waves make {len(names)} variables, too many for these "
            f"{len(data.index)} subjects, of whom {np.isfinite(data.values).all(axis=0).sum()} have them "
            f"all: their covariance matrix is singular. {_MEND}"
        ) from error
