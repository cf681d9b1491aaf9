"""The independent choices that an estimator's name and the other options come to."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pysemrobust.core.arrays import Floats, Ints
from pysemrobust.options.conventions import CONVENTIONS, Conventions
from pysemrobust.options.fit_tests import FIT_TESTS, Needs, tests_needing
from pysemrobust.options.missing import TWO_STAGE
from pysemrobust.options.resampled import Replication
from pysemrobust.options.rotation import GEOMIN, Rotation

SCALED_TESTS = tuple(name for name, kind in FIT_TESTS.items() if kind.scaled)
#: The scaled tests that are made of the likelihood's scores, and those that are made of Γ.
YUAN_TESTS = tuple(name for name in SCALED_TESTS if name in tests_needing(Needs.LIKELIHOOD))
SATORRA_TESTS = tuple(name for name in SCALED_TESTS if name not in YUAN_TESTS)
DESIGN_OPTIONS = ("cluster", "strata", "sampling_weights", "subject", "fpc", "replicate_weights")


@dataclass(frozen=True)
class Plan:
    """What is fitted, by which weight, and how it is tested. `estimator` is kept only to be shown.

    `middle` is that of the sandwich: "" if there is none, "moments" for Γ, "scores" for the likelihood's
    casewise scores and "normal" for the normal-theory Γ. `reference` is the test that `chisq` reports.
    """

    estimator: str
    weight: str
    ordinal: bool
    augmented: bool
    missing: str
    likelihood: str
    mimic: str
    se: str
    middle: str
    information: str
    h1_information: str
    tests: tuple[str, ...]
    reference: str
    normal_diagonal: bool  # whether DWLS weighs by the normal-theory Γ
    fixed_latent: tuple[str, ...]
    normal: tuple[str, ...]
    bootstrap: int
    max_iterations: int
    notes: tuple[str, ...]
    #: The columns of the design, by the options that name them; None where there is none.
    group: str | None
    cluster: str | None
    strata: str | None
    subject: str | None
    sampling_weights: str | None
    weights_by_group: bool  # whether the weights have a mean of 1 in each group, not only over all
    lonely_psu: str
    std_ov: bool
    seed: int | None
    n_jobs: int | None
    progress: bool | None
    two_level: bool = False
    small_sample: bool = False
    flips_lead: bool = False  # whether the sign-flip test is the one that `pvalue.scaled` reports
    fpc: str | None = None
    subpopulation: str | None = None
    replication: Replication | None = None
    #: What N − 1 takes from each group's size: 1, or its mean sampling weight.
    one_case: tuple[float, ...] = (1.0,)
    rotation: Rotation = GEOMIN
    auxiliary: tuple[str, ...] = ()
    scaled_statistic: str = "standard"  # the test whose statistic the scaled tests correct
    gamma_unbiased: bool = False
    conditional: bool = False  # whether continuous responses are taken given their covariates
    do_fit: bool = True
    bounds_hold: bool = True  # whether standard errors take a parameter on its bound as fixed
    hessian: bool = True  # whether the observed information is the Hessian
    zero_add: tuple[float, float] = (0.5, 0.0)
    zero_keep_margins: bool = True
    ridge: float = 0.0  # what is added to each sample variance
    random_starts: int = 0
    monte_carlo: tuple[int, int] | None = None  # the draws for defined parameters, and their seed
    correlation: bool | tuple[str, ...] = False  # the variables whose variances are set to 1: all, or these
    dls_share: float = 1.0  # the share of the normal-theory Γ in the weight of DLS
    dls_fitted: bool = False  # whether that Γ is taken at the fitted moments

    @property
    def fiml(self) -> bool:
        return self.missing in ("ml", "ml.x")

    @property
    def two_stage(self) -> bool:
        return self.missing in TWO_STAGE

    @property
    def by_scores(self) -> bool:
        """Whether the saturated model is found by iteration, so that Γ is made of its scores."""
        return self.fiml or (self.two_level and self.weight == "ml")

    @property
    def conventions(self) -> Conventions:
        return CONVENTIONS[self.mimic]

    @property
    def weighted(self) -> bool:
        return self.sampling_weights is not None

    @property
    def efficient(self) -> bool:
        """Whether the weight is the inverse of a Γ, so that the minimum is a chi-square."""
        return self.weight in ("ml", "gls", "wls", "dls")

    @property
    def weighs_by_gamma(self) -> bool:
        """Whether the weight is made of fourth moments."""
        if self.weight == "dwls":
            return not self.normal_diagonal
        return self.weight == "wls" or self.dls_share < 1

    def standardised(self, names: Sequence[str]) -> Ints:
        """The positions of those that `correlation` gives a variance of 1."""
        chosen = names if self.correlation is True else self.correlation or ()
        return np.flatnonzero([name in chosen for name in names])

    @property
    def scaled_test(self) -> str | None:
        """The test behind the fit measures' scaled forms."""
        return next((test for test in self.tests if test in SCALED_TESTS), None)

    @property
    def leading_test(self) -> str | None:
        """The test that `chisq.scaled` and `pvalue.scaled` report."""
        return "sign.flip" if self.flips_lead else self.scaled_test

    @property
    def unbiased(self) -> bool:
        """Whether covariances have the divisor N − 1. lavaan's weighted ones never do, nor its DLS."""
        if self.weight == "dls":
            return False
        if self.weighted and self.likelihood != "partial" and not self.conventions.one_less:
            return False
        return self.likelihood != "normal" and not (self.augmented or self.fiml or self.two_stage)

    def counts(self, sizes: Floats) -> tuple[Floats, Floats, Floats]:
        """Each group's multiplier in the fit function, in the tests and in the information."""
        if self.likelihood in ("normal", "partial"):
            return sizes, sizes, sizes
        less = sizes - np.array(self.one_case)
        if self.conventions.one_less:
            return less, less, less
        return (sizes if self.weight in ("ml", "dls") else less), less, sizes * (np.sum(less) / np.sum(sizes))
