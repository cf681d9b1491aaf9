"""A solution with its sample: what standard errors and tests are computed from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pysemrobust.core.arrays import Floats, square_root
from pysemrobust.core.blocks import Matrix
from pysemrobust.core.factors import Basis, restricted_inverse
from pysemrobust.core.memo import cached_property
from pysemrobust.estimation.estimate import free_directions
from pysemrobust.estimation.losses.criteria import normal_weight
from pysemrobust.estimation.losses.geometry import Geometry
from pysemrobust.estimation.losses.likelihood import LikelihoodState
from pysemrobust.estimation.losses.weights import Weight
from pysemrobust.estimation.optimizer import Solution
from pysemrobust.inference.conditional import conditional_contributions
from pysemrobust.inference.linearisation import Linearisation, weighted_trace
from pysemrobust.model.constraints import Constraints
from pysemrobust.options.plan import Plan
from pysemrobust.sample.contributions import Derived, Vectors
from pysemrobust.sample.gamma import Gamma
from pysemrobust.sample.observed import SampleMoments


class Asymptotics:
    """One fitted structure: the user's model, or its baseline. `parent` is the former, for the latter."""

    #: What fits a draw, where that takes more than a search from the estimates.
    refit: "Callable[[SampleMoments], Asymptotics] | None" = None

    def __init__(
        self,
        plan: Plan,
        observed: SampleMoments,
        constraints: Constraints | None,
        solution: Solution,
        parent: "Asymptotics | None" = None,
    ) -> None:
        self.plan, self.observed, self.constraints, self.solution = plan, observed, constraints, solution
        self.parent = parent
        self.state, self.points = solution.state, solution.state.points
        self.structure = solution.state.objective.structure
        self.fit_counts, self.test_counts, self.counts = plan.counts(observed.sizes)
        if constraints is not None and not plan.bounds_hold:
            written = np.arange(len(solution.active)) < len(constraints.functions)
            solution = replace(solution, active=solution.active & written)
        #: The directions of θ that the equalities and the active inequalities leave free.
        self.basis = free_directions(solution, constraints)

    @cached_property
    def wide_basis(self) -> "Basis | None":
        """The directions that the equalities alone leave free, which the degrees of freedom count."""
        return free_directions(self.solution, self.constraints, active=False)

    @property
    def parameters(self) -> int:
        return self.structure.size if self.wide_basis is None else int(self.wide_basis.shape[1])

    @property
    def npar(self) -> int:
        """The number of parameters that is reported, which counts any groups' sizes too."""
        return self.parameters + self.structure.group_sizes

    def for_residuals(self, weights: Sequence[Weight]) -> Linearisation:
        """What a residual test projects on."""
        return Linearisation(
            self.structure, self.under(weights).geometries, self.test_counts, self.wide_basis
        )

    @property
    def moments(self) -> int:
        return self.state.objective.moments

    @property
    def df(self) -> int:
        return self.moments - self.parameters

    @property
    def minimum(self) -> float:
        """The minimum-function statistic."""
        return max(float(self.test_counts @ self.state.values), 0.0)

    def linear(self, geometries: Sequence[Geometry], counts: Floats | None = None) -> Linearisation:
        return Linearisation(
            self.structure, geometries, self.counts if counts is None else counts, self.basis
        )

    def under(self, weights: Sequence[Weight], counts: Floats | None = None) -> Linearisation:
        return self.linear(
            [point.under(weight) for point, weight in zip(self.points, weights, strict=True)], counts
        )

    @cached_property
    def expected(self) -> Linearisation:
        """Under the fit's own weight."""
        linear = self.linear([point.geometry for point in self.points])
        own = all(point.geometry.information is point.scoring for point in self.points)
        if own and self.basis is None and self.fit_counts is self.counts:
            inverse = self.state.scoring_inverse
            linear.inverse = None if inverse is None else inverse / self.counts.sum()
        return linear

    @cached_property
    def saturated_weights(self) -> list[Weight]:
        """The information of the saturated model, at its own estimates."""
        return [loss.saturated_weight for loss in self.state.objective.losses]

    @cached_property
    def chosen(self) -> Linearisation:
        """Under the weight that `information` and `h1_information` ask for.

        Mplus's MLM takes the sample's.
        """
        plan = self.plan
        sample = plan.conventions.sample_weight and plan.weight == "ml" and plan.middle == "moments"
        if plan.h1_information == "unstructured" or (sample and plan.information == "expected"):
            return self.under(self.saturated_weights)
        if plan.information == "observed" and plan.weight == "ml":
            return self.under([point.observed_weight() for point in self.likelihoods])
        return self.expected

    @property
    def likelihoods(self) -> list[LikelihoodState]:
        return [point for point in self.points if isinstance(point, LikelihoodState)]

    @cached_property
    def bread(self) -> "Matrix | None":
        """The inverse of the information that the plan asks for, or None if that is singular."""
        if self.plan.information == "observed" and self.plan.hessian:
            hessian = self.structure.sum_matrices(self.state.hessians, self.counts)
            return restricted_inverse(hessian, self.basis)
        if self.plan.information == "first.order":
            return restricted_inverse(self.score_middle(designed=False), self.basis)
        return self.chosen.inverse

    @property
    def score_bread(self) -> "Matrix | None":
        """The bread round the scores' cross-product. First-order information would cancel it."""
        return self.chosen.inverse if self.plan.information == "first.order" else self.bread

    def casewise(self, *, designed: bool = True) -> tuple[Linearisation, Gamma]:
        """The pair whose scores are the derivatives of the cases' log likelihoods."""
        sources, geometries = zip(*(point.casewise() for point in self.likelihoods), strict=True)
        if self.plan.h1_information == "unstructured":
            sources = self.observed.gamma.spread.contributions
            geometries = tuple(self.under(self.saturated_weights).geometries)
        gamma = Gamma(sources, self.observed.sizes, self.observed.design if designed else None)
        return self.linear(geometries), gamma

    def influences(self) -> tuple[Linearisation, Gamma, Matrix]:
        """Scores, and the bread that turns them into each case's pull on the estimates."""
        if self.plan.weight == "ml" and not self.plan.two_stage:
            hessian = self.structure.sum_matrices(self.state.hessians, self.counts)
            (linear, gamma), bread = self.casewise(), restricted_inverse(hessian, self.basis)
        else:
            linear, gamma, bread = self.expected, self.observed.gamma, None
        bread = self.expected.inverse if bread is None else bread
        assert bread is not None
        return linear, gamma, bread

    @cached_property
    def _score_middle(self) -> Matrix:
        linear, gamma = self.casewise()
        return linear.middle(gamma)

    def score_middle(self, *, designed: bool = True) -> Matrix:
        """The cross-product of the likelihood's scores, summed within the design's units or not."""
        if designed or self.observed.design is None:
            return self._score_middle
        linear, gamma = self.casewise(designed=False)
        return linear.middle(gamma)

    @cached_property
    def saturated_trace(self) -> float:
        """tr(A₁⁻¹B₁) of the saturated model, given any fixed covariates."""
        if self.parent is not None:
            return self.parent.saturated_trace
        return weighted_trace(self.saturated_weights, self.observed.gamma)

    @cached_property
    def gamma(self) -> Gamma:
        """Γ. LISREL's is block-diagonal, with the fitted Σ for the means: the note's (41)."""
        if self.plan.gamma_unbiased:
            return self.observed.unbiased_gamma
        if self.plan.conditional and not self.plan.fiml:
            conditional = [conditional_contributions(point) for point in self.points]
            return Gamma(conditional, self.observed.sizes, self.observed.design)
        gamma, targets = self.observed.gamma, self.observed.groups
        if not self.plan.conventions.independent_means or self.plan.augmented or not targets[0].space.means:
            return gamma
        sources = [
            _Decoupled(source, square_root(whole - fixed)[:-1] * np.sqrt(target.size))
            for source, target, (whole, fixed) in zip(
                gamma.spread.contributions, targets, self.normal_gammas, strict=True
            )
        ]
        return Gamma(sources, self.observed.sizes, None)

    def rescaled_gamma(self, power: int) -> Gamma:
        """Γ times a power of N/(N − 1) for Mplus: 1 in standard errors, −1 in least-squares tests."""
        if self.plan.conventions.rescaled_gamma and power:
            return self.gamma.times((1 - np.array(self.plan.one_case) / self.observed.sizes) ** -power)
        return self.gamma

    @cached_property
    def normal_gammas(self) -> list[tuple[Floats, Floats]]:
        """Each group's normal-theory Γ as Υ and Ξ: at the fitted moments for ML and LISREL, else the
        sample's.
        """
        fitted = self.plan.conventions.fitted_gamma or (
            self.plan.weight == "ml" and self.plan.se != "robust.sem.nt"
        )
        gammas = []
        for point in self.points:
            at, target = point.implied if fitted else point.target, point.target
            gammas.append(target.space.normal_gamma(at.mean, at.cov, target.fixed))
        return gammas

    def normal_weights(self, *, fitted: bool) -> list[Weight]:
        """The inverse of the normal-theory Γ, at the fitted moments or the sample's."""
        moments = [point.implied if fitted else point.target for point in self.points]
        return [
            normal_weight(point.target, at.mean, at.cov)
            for point, at in zip(self.points, moments, strict=True)
        ]


@dataclass(frozen=True, eq=False)
class _Decoupled(Derived):
    """Contributions to the covariances alone, followed by stand-in cases that carry the means' variance."""

    stand_ins: Floats

    @property
    def count(self) -> int:
        return self.source.count + len(self.stand_ins.T)

    @cached_property
    def weights(self) -> Floats | None:
        weights = self.source.weights
        return None if weights is None else np.append(weights, np.ones(self.stand_ins.shape[1]))

    def block(self, rows: slice) -> Vectors:
        p, real = len(self.stand_ins), self.source.count
        values = np.zeros((self.size, rows.stop - rows.start))
        split = max(min(real, rows.stop) - rows.start, 0)
        if split:
            values[p:, :split] = self.source.block(slice(rows.start, rows.start + split)).dense()[p:]
        values[:p, split:] = self.stand_ins[:, max(rows.start - real, 0) : max(rows.stop - real, 0)]
        return Vectors(values)
