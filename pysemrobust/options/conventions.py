"""What `mimic=` changes past the plan, each convention under a name of its own."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Conventions:
    """The defaults are lavaan's."""

    #: N − 1 in the fit function, the tests and the information alike.
    one_less: bool = False
    #: Γ has no covariances of means with covariances: the LISREL note's (41).
    independent_means: bool = False
    #: The normal-theory Γ is taken at the fitted moments, under every weight.
    fitted_gamma: bool = False
    #: ULS weighs a covariance twice as much as a variance: the LISREL note's (16).
    doubled_covariances: bool = False
    #: The corrections of ML take their weight from the sample, not from the model.
    sample_weight: bool = False
    #: Γ has the divisor N − 1 in standard errors, and is divided by N/(N − 1) in least-squares tests.
    rescaled_gamma: bool = False
    #: Satterthwaite's degrees of freedom are rounded.
    whole_df: bool = False
    #: With observed information, the SRMR is that of correlations.
    correlation_srmr: bool = False
    #: The baseline leaves covariates uncorrelated too, unless they are fixed.
    independent_covariates: bool = False


CONVENTIONS = {
    "lavaan": Conventions(),
    "eqs": Conventions(independent_covariates=True),
    "mplus": Conventions(sample_weight=True, rescaled_gamma=True, whole_df=True, correlation_srmr=True),
    "lisrel": Conventions(
        one_less=True,
        independent_means=True,
        fitted_gamma=True,
        doubled_covariances=True,
        independent_covariates=True,
    ),
}
