"""A population model's text as numbers: v = α + Bv + ζ for each group, with Var ζ = Ψ.

v holds the observed variables (for an ordinal one, its latent response) and then the latent ones. A
variable's own part ζ is its residual, or its deviation from its mean if nothing explains it. Two levels'
variables stand side by side.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from lavaan_syntax import Model, ParameterTable, Row, parameter_table
from pysemrobust.core.arrays import Floats
from pysemrobust.errors import ModelError, own_syntax_errors
from pysemrobust.model.levels import side_by_side
from pysemrobust.sample.levels.layout import plain_name

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Equations:
    """One group. `places` gives each variable's position, and `effects` is (I − B)⁻¹."""

    places: dict[str, int]
    observed: tuple[str, ...]
    paths: Floats
    effects: Floats
    psi: Floats
    intercepts: Floats
    thresholds: dict[str, Floats]

    @property
    def mean(self) -> Floats:
        return self.effects @ self.intercepts

    @property
    def covariance(self) -> Floats:
        return self.effects @ self.psi @ self.effects.T

    def components(self) -> list[list[str]]:
        """The sets of variables whose own parts are joined by covariances."""
        count, labels = connected_components(self.psi != 0, directed=False)
        return [[name for name, at in self.places.items() if labels[at] == label] for label in range(count)]

    def value(self, lhs: str, op: str, rhs: str) -> float:
        """A parameter's true value: 0 for a path that the population lacks, NaN for a variable it lacks."""
        if op == "|":
            cuts, number = self.thresholds.get(lhs, ()), int(rhs[1:])
            return float(cuts[number - 1]) if number <= len(cuts) else math.nan
        if lhs not in self.places or (rhs and rhs not in self.places):
            return math.nan
        left, right = self.places[lhs], self.places[rhs or lhs]
        if op == "~*~":
            return float(_given_covariates(self, self.psi)[left] ** -0.5)
        if op == "~1":
            return float(self.intercepts[left])
        return float({"=~": self.paths.T, "~": self.paths, "~~": self.psi}[op][left, right])


def count_groups(model: Model) -> int:
    """The number of groups that the text itself speaks of."""
    vectors = (len(vector) for term in model.terms for vector in term.modifiers)
    return len(model.block_labels) or max(1, max(vectors, default=1))


def population_equations(model: Model, groups: int, standardized: bool) -> tuple[Equations, ...]:
    with own_syntax_errors():
        for term in model.terms:
            if term.op == "<~" or term.modifiers.efa:
                feature = "efa()" if term.modifiers.efa else "<~"
                raise model.error(term.offset, f"models with '{feature}' are not supported as populations")
        # Under theta, an ordinal variable keeps the residual variance that the text gives it.
        table = parameter_table(model, groups, meanstructure=True, fixed_x=False, parameterization="theta")
    if table.levels > 1 and model.thresholded:
        raise ModelError(
            f"A two-level population cannot have ordinal variables, as {model.thresholded[0]} is."
        )
    table = side_by_side(table)
    starts = {row.free: row.start for row in table if row.free and row.start is not None}
    values = {row: _written_value(row, starts) for row in table if row.group and row.op != "%"}
    equations = tuple(_group(table, group, values, standardized) for group in range(1, groups + 1))
    _check_constraints(table, equations)
    return equations


def symmetric_root(matrix: Floats) -> Floats | None:
    """The symmetric square root, or None if the matrix has a negative eigenvalue."""
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -_ROUNDING:
        return None
    root: Floats = (vectors * np.sqrt(np.where(values > _ROUNDING, values, 0))) @ vectors.T
    return root


def _text(row: Row) -> str:
    return f"{row.lhs} ~ 1" if row.op == "~1" else f"{row.lhs} {row.op} {row.rhs}"


def _written_value(row: Row, starts: dict[int, float]) -> float | None:
    """The value that the text gives a row, itself or through a label; None if it is left to the default."""
    value = row.value if not row.free else starts.get(row.free) if row.start is None else row.start
    if (value is None and (row.user or row.op == "|")) or (value is not None and not math.isfinite(value)):
        example = f"{plain_name(row.lhs)} {row.op.removesuffix('1')} 0.5*{plain_name(row.rhs) or 1}"
        raise ModelError(f"The population model has no value for '{_text(row)}'. Write, say, '{example}'.")
    return value


def _group(
    table: ParameterTable, group: int, values: dict[Row, float | None], standardized: bool
) -> Equations:
    observed, latent, _, ordinal = table.variables(group)
    places = {name: at for at, name in enumerate(observed + latent)}
    where = f" in group {group}" if table.groups > 1 else ""
    for name in observed:
        if ":" in name:
            raise ModelError(f"A population model cannot hold the product '{name}'. Leave it out.")
    size = len(places)
    paths, psi, intercepts = np.zeros((size, size)), np.zeros((size, size)), np.zeros(size)
    cuts: dict[str, dict[int, float]] = {name: {} for name in ordinal}
    scales, unwritten = {}, []
    for row, value in values.items():
        if row.group != group:
            continue
        left, right = places[row.lhs], places.get(row.rhs, -1)
        if row.op == "~~" and left == right and not row.user and value != 0:
            unwritten.append(row.lhs)
        elif value is None:
            continue
        elif row.op == "~~":
            psi[left, right] = psi[right, left] = value
        elif row.op == "~1":
            intercepts[left] = value
        elif row.op == "|":
            cuts[row.lhs][int(row.rhs[1:])] = value
        elif row.op == "~*~":
            if row.user:
                scales[row.lhs] = value
        else:
            paths[(left, right) if row.op == "~" else (right, left)] += value
    thresholds = {name: _thresholds(name, by_number, where) for name, by_number in cuts.items()}
    equations = Equations(places, observed, paths, _effects(paths, where), psi, intercepts, thresholds)
    for name, scale in scales.items():
        if name not in unwritten or name not in ordinal or scale <= 0 or standardized:
            raise ModelError(
                f"'{name} ~*~ {name}' needs a positive value and an ordinal variable, whose variance neither "
                "'~~' nor standardized=True sets as well."
            )
    _fill_variances(equations, unwritten, scales, standardized, where)
    return equations


def _thresholds(name: str, by_number: dict[int, float], where: str) -> Floats:
    cuts = np.array([by_number[number] for number in sorted(by_number)])
    if (np.diff(cuts) <= 0).any():
        raise ModelError(f"The thresholds of {name}{where} must rise from t1 on.")
    return cuts


def _effects(paths: Floats, where: str) -> Floats:
    # Zeros must be exact, since they tell which variable depends on which.
    reached = np.eye(len(paths)) + (paths != 0)
    for _ in range(len(paths).bit_length()):
        reached = np.sign(reached @ reached)
    loops = np.flatnonzero((reached * reached.T * (paths != 0)).any(axis=1))
    if len(loops) and np.abs(np.linalg.eigvals(paths[np.ix_(loops, loops)]) - 1).min() < _ROUNDING:
        raise ModelError(f"The population's equations{where} have no solution: a feedback loop has gain 1.")
    effects: Floats = np.linalg.inv(np.eye(len(paths)) - paths) * reached
    return effects


def _given_covariates(equations: Equations, psi: Floats) -> Floats:
    """Each variable's variance, less what comes from exogenous observed variables that are not ordinal."""
    random = np.ones(len(psi), dtype=bool)
    for name in equations.observed:
        at = equations.places[name]
        random[at] = name in equations.thresholds or equations.paths[at].any()
    random |= psi[:, random].any(axis=1)
    effects = equations.effects * random
    variances: Floats = ((effects @ psi) * effects).sum(axis=1)
    return variances


def _fill_variances(
    equations: Equations, unwritten: list[str], scales: dict[str, float], standardized: bool, where: str
) -> None:
    """Give the variances that the text leaves out their default, and check that Ψ is a covariance matrix.

    The default is 1, or else what brings the variable's whole variance to 1: with `standardized`, and
    for an ordinal variable (given the covariates, as in lavaan's delta parameterization).
    """
    psi, places = equations.psi, equations.places
    solved = [name for name in unwritten if standardized or name in equations.thresholds]
    for name in unwritten:
        psi[places[name], places[name]] = name not in solved
    if at := [places[name] for name in solved]:
        explained = np.diag(equations.covariance) if standardized else _given_covariates(equations, psi)
        targets = np.array([scales.get(name, 1.0) ** -2 for name in solved])
        shares = equations.effects[np.ix_(at, at)] ** 2
        psi[at, at] = np.linalg.lstsq(shares, targets - explained[at], rcond=None)[0]
    for name, place in places.items():
        if psi[place, place] < (-_ROUNDING if name in solved else 0):
            mend = f"Its paths are too large for a variance of 1: lower them, or write '{name} ~~ 1*{name}'."
            raise ModelError(f"{name} has a negative variance{where}. {mend * (name in solved)}".strip())
        psi[place, place] = max(psi[place, place], 0)
    for component in equations.components():
        block = psi[np.ix_(*[[places[name] for name in component]] * 2)]
        spread = np.sqrt(np.diag(block))
        if len(block) > 1 and (not spread.all() or symmetric_root(block / np.outer(spread, spread)) is None):
            raise ModelError(
                f"The covariances of {', '.join(component)}{where} are too large for their variances."
            )


def _check_constraints(table: ParameterTable, equations: tuple[Equations, ...]) -> None:
    values = {}
    for row in table:
        if row.group:
            value = equations[row.group - 1].value(row.lhs, row.op, row.rhs)
            values[row.plabel] = values[row.label] = value
            if not row.lower <= value <= row.upper:
                raise ModelError(
                    f"The population's value of '{_text(row)}', {value:g}, is out of its bounds."
                )
        elif row.expression and row.op != ":=":
            gap = row.expression.evaluate(values)
            if not {"==": abs(gap), "<": gap, ">": -gap}[row.op] <= 1e-6:
                raise ModelError(f"The population's values break its constraint '{_text(row)}'.")
