"""Structural after measurement."""

from typing import Any, Unpack

from pysemrobust.api.fit import Fit, fitted_of
from pysemrobust.api.fitting import ModelLike, fit_model
from pysemrobust.errors import issue
from pysemrobust.options.checks import FitOptions
from pysemrobust.options.docstrings import explains_options


@explains_options
def sam(model: ModelLike, data: Any = None, **options: Unpack[FitOptions]) -> Fit:
    """Fit the measurement model first, and then the structural model, which may have products of factors.

    Args:
        model: lavaan syntax, a file of it, a parsed model or a parameter table. `a:b` is the product of two
            factors, or of a factor and an observed variable, and `a:a` is a square.
        data: A data frame or a data file; None if `sample_cov` and `sample_nobs` stand in for it.
        **options: `sam_method`, `mm_list`, `local_options`, `mm_args`, `struc_args`, and those of `sem` that
            suit two steps.

    Returns:
        The fit, whose standard errors count both steps. If a step has no solution, a warning names it, and
        the fit has not converged.

    Examples:
        >>> model = "f =~ x1 + x2 + x3; g =~ x4 + x5 + x6; x9 ~ f + g + f:g"
        >>> fit = psr.sam(model, "examples/holzinger.csv")
        >>> fit.parameter_estimates().query("op == '~'")["rhs"].tolist()
        ['f', 'g', 'f:g']
    """
    fit = fit_model("sam", model, data, options)
    issue(fitted_of(fit).notes)
    return fit
