"""Which results each kind of fit has. An entry of `inspect` is named as "inspect cor.lv"."""

from typing import NoReturn

from pysemrobust.errors import OptionError


def _named(members: str, entries: str) -> frozenset[str]:
    return frozenset([*members.split(), *(f"inspect {entry}" for entry in entries.split())])


#: These read only what is pooled. Any other is refused, so that nothing comes from one set in silence.
POOLED = _named(
    """parameter_estimates standardized_solution fit_measures tests vcov r_squared wald implied residuals
    summary to_json to_html diagram compare effects simple_slopes johnson_neyman plot_slopes reliability htmt
    inspect""",
    """free partable est se std std.lv std.nox se.std theta theta.cor lambda psi beta nu alpha tau mm.delta
    mm.gamma sampstat sampstat.std implied resid cov.lv cor.lv mean.lv cov.ov cor.ov mean.ov th cov.all
    cor.all vy rsquare nobs norig ntotal ordered group ngroups group.label cluster nlevels nclusters list npar
    vcov converged post.check fit test meanstructure categorical fixed.x parameterization options version""",
)
#: These need the likelihood of complete rows.
NOT_IN_TWO_STAGES = _named("influence robustness", "loglik.casewise")
#: These would take the model alone for what was fitted.
NOT_WITH_AUXILIARY = _named(
    "influence robustness gamma",
    """wls.v gamma gradient information information.expected information.observed inverted.information
    loglik.casewise""",
)


def refuse(name: str, why: str) -> NoReturn:
    member, _, entry = name.partition(" ")
    raise OptionError(f"{member}({repr(entry) if entry else ''}) is not available {why}")
