"""How the estimates and the test depend on the sample moments of the model's independent components.

A component is a block of exogenous variables or residuals that covariances join. Non-normality changes Γ only
along G, the derivatives of σ by the components' variances and covariances; correlation across samples, and
fixedness, also along those by their means. So a test that does not see G, and an estimate whose row of
K = (Δ'VΔ)⁻¹Δ'VG is zero, behave as they do under normality: Satorra (1991, 1997), Papadopoulos and Amemiya
(2005).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysemrobust.core.arrays import Bools, Floats, Ints, square_root
from pysemrobust.errors import OptionError, suggest
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.model.structure import COVARIANCE, INTERCEPT, PATH, Cells, GroupModel, Structure
from pysemrobust.options.plan import Plan
from pysemrobust.sample.space import Space

#: A share of a variance, or of a direction's squared length, counts as zero below this.
NEGLIGIBLE = 1e-9


@dataclass(frozen=True, eq=False)
class Component:
    group: int
    members: Ints
    exogenous: bool
    normal: bool
    fixed: bool
    given: bool  # fixed covariates, on which everything is conditional


def find_components(model: GroupModel, group: int, plan: Plan) -> list[Component]:
    """One group's components, without those that have no variance."""
    cells, t = model.cells, len(model.names)
    present = (model.parameter >= 0) | (model.fixed != 0) | model.exogenous
    joined = present & (cells.kind == COVARIANCE)
    owner = np.arange(t)
    for row, column in zip(cells.row[joined], cells.column[joined], strict=True):
        owner[owner == owner[row]] = owner[column]
    dependent, given = np.zeros(t, dtype=bool), np.zeros(t, dtype=bool)
    dependent[cells.row[present & (cells.kind == PATH)]] = given[cells.row[model.exogenous]] = True
    components = []
    for block in np.unique(owner[cells.row[joined]]):
        members = np.flatnonzero(owner == block)
        names = [model.names[j] for j in members]
        fixed = [name in plan.fixed_latent for name in names]
        if any(fixed) and not all(fixed) and not given[members].all():
            raise OptionError(
                f"fixed_latent= has {names[fixed.index(True)]!r} but not "
                f"{names[fixed.index(False)]!r}, which "
                "covaries with it. Declare both fixed, or regress one on the other."
            )
        normal = all(name in plan.normal for name in names)
        exogenous = not dependent[members].all()
        components.append(
            Component(group, members, exogenous, normal, any(fixed), bool(given[members].all()))
        )
    for j in np.flatnonzero(dependent):
        if model.names[j] in plan.fixed_latent:
            raise OptionError(
                f"fixed_latent= names {model.names[j]!r}, which is not exogenous. Leave it out."
            )
    return components


def check_declarations(plan: Plan, structure: Structure) -> None:
    """Refuse `fixed_latent` and `normal` if they do not suit the model."""
    known = {name for model in structure.groups for name in model.names}
    for option, names in (("fixed_latent", plan.fixed_latent), ("normal", plan.normal)):
        for name in names:
            if name not in known:
                raise OptionError(
                    f"{option}= names {name!r}, which is not in the model.{suggest(name, known)}"
                )
    for name in set(plan.fixed_latent) & set(plan.normal):
        raise OptionError(f"{name!r} cannot be both fixed and normal. Name it in only one of the options.")
    for g, model in enumerate(structure.groups if plan.fixed_latent else ()):
        find_components(model, g, plan)


@dataclass(frozen=True, eq=False)
class Directions:
    """A component's means, or its variances and covariances, and how the fit responds to them."""

    component: Component
    means: bool
    cells: Cells
    response: Floats  # K: (θ, cells)
    spread: Floats  # K times a root of the cells' sampling covariance under normality
    seen: Bools  # the cells whose direction is not in the span of Δ


class Projection:
    """The directions along which Γ may differ from the normal-theory one."""

    def __init__(self, asymptotics: Asymptotics, *, correlated: bool) -> None:
        self.asymptotics, self.correlated = asymptotics, correlated
        self.components = [
            find_components(m, g, asymptotics.plan) for g, m in enumerate(asymptotics.structure.groups)
        ]
        self.directions = [each for g in range(len(self.components)) for each in self._of_group(g)]

    def _of_group(self, g: int) -> list[Directions]:
        asymptotics = self.asymptotics
        model, point, inverse = (
            asymptotics.structure.groups[g],
            asymptotics.points[g],
            asymptotics.expected.inverse,
        )
        assert inverse is not None
        wanted: list[tuple[Component, bool, Cells]] = []
        for component in self.components[g]:
            members, special = component.members, component.fixed or (self.correlated and component.exogenous)
            if not component.given and (special or not component.normal):
                row, column = Space(len(members), means=False).index
                wanted.append((component, False, Cells.of(COVARIANCE, members[row], members[column])))
            if not component.given and model.means and component.exogenous:
                wanted.append((component, True, Cells.of(INTERCEPT, members, 0 * members)))
        free = len(model.free)
        information = point.under(
            point.weight, sum((cells for _, _, cells in wanted), model.free_cells)
        ).information
        cross = model.fold(information[:free, free:]) * asymptotics.counts[g]
        response = inverse[:, model.parameters] @ cross
        lengths = information.diagonal()[free:] * asymptotics.counts[g]
        seen = lengths - (cross * response[model.parameters]).sum(axis=0) > 100 * NEGLIGIBLE * lengths
        found, start = [], 0
        for component, means, cells in wanted:
            own = slice(start, start := start + len(cells))
            cov = point.implied.sources[np.ix_(component.members, component.members)]
            # A negative variance counts by its size, so that what depends on it is still found.
            np.fill_diagonal(cov, np.abs(cov.diagonal()))
            root = square_root(cov if means else Space(len(cov), means=False).kronecker(cov, cov))
            spread = response[:, own] @ root / np.sqrt(asymptotics.counts[g])
            found.append(Directions(component, means, cells, response[:, own], spread, seen[own]))
        return found

    def marks(
        self, *, fixed: bool | None = None, means: bool | None = None, normal: bool | None = None
    ) -> Bools:
        """Which directions are of this kind."""
        return np.array(
            [
                fixed in (None, each.component.fixed)
                and means in (None, each.means)
                and normal in (None, each.component.normal)
                for each in self.directions
            ],
            dtype=bool,
        )

    @cached_property
    def waves(self) -> Bools:
        """(directions, groups): the group of each direction that is correlated across samples."""
        shared = [
            self.correlated and d.component.exogenous and not d.component.fixed for d in self.directions
        ]
        groups = np.array([each.component.group for each in self.directions], dtype=np.intp)
        waves: Bools = (groups[:, None] == np.arange(len(self.components))) & np.array(shared, dtype=bool)[
            :, None
        ]
        return waves

    def shares(self, jacobian: Floats, variances: Floats) -> Floats:
        """(functions, directions): the share of each function's variance that comes from each direction."""
        shares = np.zeros((len(jacobian), len(self.directions)))
        for j, each in enumerate(self.directions):
            shares[:, j] = ((jacobian @ each.spread) ** 2).sum(axis=1)
        return shares / np.where(variances > 0, variances, np.inf)[:, None]

    def spreads(self, chosen: Bools) -> Floats:
        """The `spread` of the chosen directions, side by side."""
        empty = np.zeros((self.asymptotics.structure.size, 0))
        return np.hstack(
            [empty, *(each.spread for each, wanted in zip(self.directions, chosen, strict=True) if wanted)]
        )
