"""Checking a fit against R's lavaan."""

import numpy as np

from pysemrobust.api.fit import Fit, fitted_of
from pysemrobust.bridge.crosscheck import check_against_lavaan
from pysemrobust.bridge.report import CrossCheck
from pysemrobust.core.checks import choice
from pysemrobust.core.threads import blas_threads
from pysemrobust.errors import OptionError
from pysemrobust.postfit.comparison.difference import METHODS

__all__ = ["CrossCheck", "crosscheck"]


def crosscheck(fit: Fit, nested: Fit | None = None, *, method: str = "default") -> CrossCheck:
    """Fit the same model, rows and options in R's lavaan, and compare the results.

    It needs R, lavaan and rpy2. Compared are the estimates, their standard errors, the standardised solution,
    the tests, the fit measures, the modification indices and the factor scores. lavaan searches from its own
    starting values. Only if it ends at a higher minimum is it started at the estimates, and a note says so.

    Args:
        fit: A fit from `cfa`, `sem`, `growth` or `lavaan`.
        nested: A second fit of the same data, wider or narrower. The test of the difference between the two
            is then compared too. This fit's own results are not: cross-check it separately.
        method: That of the difference test, as in `compare`: "default", "standard", "satorra.bentler.2001",
            "satorra.bentler.2010" or "satorra.2000".

    Returns:
        The verdict, and a table with both values of every quantity. It is true if nothing differs and the
        estimates were compared.

    Raises:
        SemError: If R, lavaan or rpy2 is missing, with the command that mends it; or if R stops with an
            error, or the fit has an option that lavaan cannot be given.

    Examples:
        >>> import pysemrobust as psr
        >>> fit = psr.cfa("examples/holzinger.lav", "examples/holzinger.dta", estimator="MLM")
        >>> psr.crosscheck(fit).ok  # doctest: +SKIP
        True
    """
    fitted, other = fitted_of(fit), None if nested is None else fitted_of(nested)
    for each in (fitted, other or fitted):
        each.for_member("crosscheck")
    method = choice("method", method, ("default", *METHODS))
    if other is None and method != "default":
        raise OptionError("method= is that of a difference test, so it needs a second fit.")
    with blas_threads(len(fitted.problem.sample.groups[0].names)), np.errstate(all="ignore"):
        return check_against_lavaan(fitted, other, method)
