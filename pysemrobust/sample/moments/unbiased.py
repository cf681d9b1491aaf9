"""Browne's (1984) unbiased estimate of Γ, for independent and complete rows."""

from collections.abc import Sequence

from pysemrobust.core.arrays import Floats, outer
from pysemrobust.errors import DataError
from pysemrobust.sample.gamma import Gamma
from pysemrobust.sample.group import GroupMoments, in_group


class UnbiasedGamma(Gamma):
    """Only its matrices are corrected: they are no cross-product of cases, and can be indefinite."""

    corrected = True

    def __init__(self, groups: Sequence[GroupMoments], sizes: Floats) -> None:
        super().__init__([group.contributions for group in groups], sizes, None)
        for g, group in enumerate(groups):
            plain = self.matrix([g], "The unbiased Γ", "Leave out gamma_unbiased= and the suffix _ug.")
            self._formed[g,] = _corrected(plain, group)


def _corrected(gamma: Floats, group: GroupMoments) -> Floats:
    """Given any fixed covariates. The block of the means keeps its divisor N, as in lavaan."""
    n, space = group.count, group.space
    if n < 4:
        raise DataError(f"The unbiased Γ needs four cases or more{in_group(group.label)}.")
    whole, fixed = space.normal_gamma(group.mean, group.biased_cov, group.fixed)
    normal = space.kronecker(whole, whole) - space.kronecker(fixed, fixed)
    moments = space.vector(whole - fixed)
    unbiased: Floats = (n - 1) * gamma - normal + 2 / (n - 1) * outer(moments, moments)
    unbiased *= n / ((n - 2) * (n - 3))
    if space.means:
        p = space.variables
        unbiased[:p], unbiased[:, :p] = gamma[:p] * n / (n - 2), gamma[:, :p] * n / (n - 2)
        unbiased[:p, :p] = gamma[:p, :p]
    return unbiased
