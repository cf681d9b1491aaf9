"""The model near its solution: the one sandwich, and the traces behind every scaled test.

Group g's Jacobian is J = √n Δ. With E = J'VJ and U = V − VJE⁻¹J'V:

    middle B = J'VΓVJ        tr(UΓ) = tr(VΓ) − tr(E⁻¹B)
"""

from collections.abc import Iterator, Sequence

import numpy as np

from pysemrobust.core.arrays import Floats, Ints, blocks
from pysemrobust.core.blocks import BlockMatrix, Matrix, submatrix, trace_product
from pysemrobust.core.factors import Basis, restricted_inverse
from pysemrobust.core.limits import require_matrix
from pysemrobust.core.memo import cached_property
from pysemrobust.estimation.losses.geometry import Geometry, NormalGeometry
from pysemrobust.estimation.losses.weights import DiagonalWeight, Weight
from pysemrobust.model.structure import Structure
from pysemrobust.sample.contributions import Cases, Vectors
from pysemrobust.sample.gamma import Gamma

_SECOND_ORDER = "The second-order correction", "Use test='satorra.bentler'."


def weighted_trace(weights: Sequence[Weight], gamma: Gamma) -> float:
    """tr(VΓ), which needs only each group's own block of Γ."""
    total = 0.0
    for g, weight in enumerate(weights):
        spread = gamma.spread.only(g)
        if isinstance(weight, DiagonalWeight) and gamma.is_costly:
            total += float(weight.diagonal @ gamma.diagonal(g))
        elif gamma.is_held([g]):
            total += weight.trace(gamma.matrix([g]))
        elif spread.design.casewise:
            total += sum(
                float((weight.norms(cases) * spread.factors(0, rows) ** 2).sum())
                for rows, cases in spread.cases(0, 1)
            )
        else:
            totals = spread.moment_totals()
            total += sum(float(weight.norms(Vectors(block[:, block.any(axis=0)])).sum()) for block in totals)
    return total


class Linearisation:
    """The groups' geometries over θ, with the multipliers n. `basis` spans what the constraints allow."""

    def __init__(
        self, structure: Structure, geometries: Sequence[Geometry], counts: Floats, basis: "Basis | None"
    ) -> None:
        self.structure, self.geometries, self.counts, self.basis = structure, geometries, counts, basis
        self._middles: dict[Gamma, Matrix] = {}
        self._spreads: dict[tuple[Gamma, int], Floats] = {}

    @cached_property
    def information(self) -> Matrix:
        return self.structure.sum_matrices([each.information for each in self.geometries], self.counts)

    @cached_property
    def inverse(self) -> "Matrix | None":
        return restricted_inverse(self.information, self.basis)

    def scores(self, group: int, cases: Cases) -> Floats:
        """J'Vd for a block of cases, over the group's own parameters."""
        scores = self.structure.groups[group].fold(self.geometries[group].scores(cases))
        scores *= self.counts[group] ** 0.5
        return scores

    def columns(self, part: Sequence[int]) -> tuple[Ints, list[Ints]]:
        """The parameters that some groups use, and where each group's stand among them."""
        own = [self.structure.groups[g].parameters for g in part]
        if len(own) == 1:
            return own[0], [np.arange(len(own[0]))]
        return np.arange(self.structure.size), own

    def stacked(self, part: Sequence[int], *, weighted: bool) -> Floats:
        """J, or VJ, of some groups: (their moments, their parameters)."""
        place, columns = self.columns(part)
        moments = sum(len(self.geometries[g].jacobian) for g in part)
        require_matrix(moments, len(place), "This result", "Fit fewer groups at a time.")
        rows = []
        for g, own in zip(part, columns, strict=True):
            matrix = self.geometries[g].weighted if weighted else self.geometries[g].jacobian
            rows.append(np.zeros((len(matrix), len(place))))
            rows[-1][:, own] = self.structure.groups[g].fold(matrix.T).T * self.counts[g] ** 0.5
        return np.vstack(rows)

    def pull(self, part: Sequence[int], vectors: Floats) -> Floats:
        """J'V times vectors over the moments of some groups: (their parameters, vectors)."""
        if len(part) == 1:
            return self.scores(part[0], Vectors(vectors))
        place, columns = self.columns(part)
        require_matrix(vectors.shape[1], len(place), "This result", "Fit fewer groups at a time.")
        pulled = np.zeros((len(place), vectors.shape[1]))
        for (g, piece), own in zip(self._pieces(part, vectors), columns, strict=True):
            pulled[own] += self.scores(g, Vectors(piece))
        return pulled

    def _pieces(self, part: Sequence[int], vectors: Floats) -> Iterator[tuple[int, Floats]]:
        ends = np.cumsum([len(self.geometries[g].jacobian) for g in part])
        return zip(part, np.split(vectors, ends[:-1]), strict=True)

    def spread(self, gamma: Gamma, part: Sequence[int]) -> Floats:
        """ΓVJ of a part of Γ, which is formed: (its moments, its parameters)."""
        if (gamma, part[0]) not in self._spreads:
            self._spreads[gamma, part[0]] = np.ascontiguousarray(self.pull(part, gamma.matrix(part)).T)
        return self._spreads[gamma, part[0]]

    def middle(self, gamma: Gamma) -> Matrix:
        if gamma not in self._middles:
            self._middles[gamma] = (
                self.summed(gamma, [self._part_middle(gamma, part) for part in gamma.parts])
                if not self._few_totals(gamma)
                else self._of_totals(gamma)
            )
        return self._middles[gamma]

    def summed(self, gamma: Gamma, matrices: Sequence[Floats]) -> Matrix:
        """The sum of a matrix for each part of Γ, over that part's `columns`."""
        if len(gamma.parts[0]) > 1:
            return matrices[0]
        return self.structure.pattern.total(zip(self.structure.columns, matrices, strict=True))

    def score_totals(self, gamma: Gamma) -> Iterator[Floats]:
        """The units' totals of the scores, in blocks of (θ, units)."""
        return gamma.spread.totals(self.scores, self.structure.columns, self.structure.size)

    def _few_totals(self, gamma: Gamma) -> bool:
        """Whether units span many groups, so that the middle has no blocks but a low rank."""
        if not (gamma.design.crosses_groups and self.structure.pattern.blocked):
            return False
        size, few = self.structure.size, 2 * gamma.design.count < self.structure.size
        require_matrix(size, gamma.design.count if few else size, "The sandwich", "Fit fewer groups.", 8)
        return few

    def _of_totals(self, gamma: Gamma) -> BlockMatrix:
        pattern, totals = self.structure.pattern, np.hstack(list(self.score_totals(gamma)))
        return BlockMatrix(pattern, np.zeros((*pattern.own.shape, pattern.own.shape[1])), totals, totals)

    def _part_middle(self, gamma: Gamma, part: Sequence[int]) -> Floats:
        closed_form = isinstance(self.geometries[part[0]], NormalGeometry) and not gamma.corrected
        if gamma.is_held(part) and not closed_form:
            return self.pull(part, self.spread(gamma, part))
        place, columns = self.columns(part)
        return gamma.of(part).cross_product(lambda g, cases: self.scores(part[g], cases), columns, len(place))

    def normal_middle(self, gammas: Sequence[tuple[Floats, Floats]]) -> Matrix:
        """B under the normal-theory Γ, given as each group's Υ and Ξ."""
        middles = [
            each.weighted.T @ each.normal_spread(pair)
            for each, pair in zip(self.geometries, gammas, strict=True)
        ]
        return self.structure.sum_matrices(middles, self.counts)

    def trace(self, gamma: Gamma) -> float:
        """tr(UΓ)."""
        if self.inverse is None:
            return np.nan
        whole = weighted_trace([each.weight for each in self.geometries], gamma)
        return whole - trace_product(self.inverse, self.middle(gamma))

    def second_trace(self, gamma: Gamma) -> float:
        """tr((UΓ)²) = tr((VΓ)²) − 2 tr(E⁻¹ J'VΓVΓVJ) + tr((E⁻¹B)²)."""
        if self.inverse is None:
            return np.nan
        product = self.inverse @ self.middle(gamma)
        total = trace_product(product, product)
        for part in gamma.parts:
            place, _ = self.columns(part)
            inverse, moments = submatrix(self.inverse, place), gamma.moments(part)
            closed_form = len(part) == 1 and gamma.spread.design.casewise and not gamma.is_formed(part)
            if closed_form and isinstance(self.geometries[part[0]], NormalGeometry):
                cases = gamma.spread.contributions[part[0]]
                if cases.count * (cases.width + len(place)) < 2 * moments**2:
                    total += self._by_cases(gamma, part[0], inverse)
                    continue
            few_units = gamma.units(part) < moments and not gamma.is_formed(part)
            total += (
                self._by_totals(gamma, part, inverse) if few_units else self._by_moments(gamma, part, inverse)
            )
        return total

    def weigh(self, part: Sequence[int], vectors: Floats) -> Floats:
        """V times vectors over the moments of some groups."""
        if len(part) == 1:
            return self.geometries[part[0]].weight.weigh(vectors)
        return np.concatenate(
            [self.geometries[g].weight.weigh(own) for g, own in self._pieces(part, vectors)]
        )

    def _gram(self, part: Sequence[int], vectors: Floats) -> Floats:
        """X'VX for vectors X over the moments of some groups."""
        if len(part) > 1:
            return vectors.T @ self.weigh(part, vectors)
        cases = Vectors(vectors)
        return self.geometries[part[0]].weight.inner(cases, cases)

    def _by_moments(self, gamma: Gamma, part: Sequence[int], inverse: Floats) -> float:
        matrix, weight = gamma.matrix(part, *_SECOND_ORDER), self.geometries[part[0]].weight
        if len(part) == 1 and isinstance(weight, DiagonalWeight):
            rows = blocks(len(matrix), len(matrix), least=1)
            whole = sum(float(weight.diagonal[each] @ matrix[each] ** 2 @ weight.diagonal) for each in rows)
        else:
            weighted = self.weigh(part, matrix)
            whole = float(np.vdot(weighted, weighted.T))
        return float(whole - 2 * np.vdot(inverse, self._gram(part, self.spread(gamma, part))))

    def _by_totals(self, gamma: Gamma, part: Sequence[int], inverse: Floats) -> float:
        require_matrix(gamma.moments(part), gamma.units(part), *_SECOND_ORDER)
        totals, weights = gamma.of(part).root(), tuple(self.geometries[g].weight for g in part)
        if (gram := gamma.grams.get((part[0], weights))) is None:
            gram = self._gram(part, totals)
            if gamma.is_costly:
                gamma.grams[part[0], weights] = gram
        scores = self.pull(part, totals)
        return float(np.vdot(gram, gram) - 2 * np.vdot(inverse, scores @ gram @ scores.T))

    def _by_cases(self, gamma: Gamma, group: int, inverse: Floats) -> float:
        """From the cases' Gram matrix, a block at a time."""
        source, weight = gamma.spread.contributions[group], self.geometries[group].weight
        pieces = []
        for rows in blocks(source.count, 200):
            cases = source.block(rows)
            factors = np.ones(rows.stop - rows.start) * gamma.spread.factors(group, rows)
            pieces.append((cases, factors, self.scores(group, cases) * factors))
        total = 0.0
        for i, (left, left_factors, left_scores) in enumerate(pieces):
            solved = (inverse @ left_scores).T
            for j, (right, right_factors, right_scores) in enumerate(pieces[: i + 1]):
                gram = weight.inner(left, right) * left_factors[:, None] * right_factors
                total += (1 if i == j else 2) * float(np.vdot(gram, gram - 2 * solved @ right_scores))
        return total

    def residual_statistic(self, residuals: Sequence[Floats]) -> float:
        """r'Ur for r = √n (s − σ): Browne's (1984) statistic, if V is the inverse of a Γ."""
        if self.inverse is None:
            return np.nan
        pairs = list(zip(self.geometries, residuals, strict=True))
        pull = self.structure.sum_vectors([each.pull(residual) for each, residual in pairs], self.counts)
        whole = self.counts @ [residual @ each.weight.weigh(residual) for each, residual in pairs]
        return float(whole - pull @ (self.inverse @ pull))
