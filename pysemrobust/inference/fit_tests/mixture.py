"""The distribution of Q = Σ wⱼ χ²₁, a weighted sum of independent chi-squares."""

import numpy as np
from scipy.special import chdtri, gammaincinv

from pysemrobust.core.arrays import Floats

#: The nodes of the trapezoid rule along the contour. Its error falls exponentially with their spacing.
_STEP = 0.04
_NODES = np.arange(0.0, 8.0, _STEP)
#: How far the contour leans to the right. Below 1, the integrand falls away from the saddle point.
_LEAN = 0.5
#: The logarithm of a probability that is near the smallest float.
_LOG_TINY = -650.0
#: The absolute accuracy that lavaan asks of Imhof's integral, and the most that we let it miss by.
_ASKED, _MISSED = 1e-6, 1e-4


def log_pvalue(value: float, weights: Floats) -> float:
    """log P(Q > value) by Imhof's (1961) integral, at lavaan's accuracy, so that the digits are lavaan's.

    That integral is mere noise below about 1e-8, and poor with few weights. There `log_tail` stands in.
    """
    from scipy.integrate import quad

    def integrand(u: float) -> float:
        angle = (np.arctan(weights * u).sum() - value * u) / 2
        return float(np.sin(angle) * np.exp(-np.log1p((weights * u) ** 2).sum() / 4) / u)

    accurate = log_tail(value, weights)
    exact = np.exp(accurate)
    area = quad(integrand, 0, np.inf, epsabs=_ASKED, epsrel=_ASKED, limit=1000, full_output=True)[0]
    imhof = 0.5 + area / np.pi
    if abs(imhof - exact) < min(_MISSED, exact, imhof, 1 - exact, 1 - imhof):
        return float(np.log(imhof))
    return accurate


def log_tail(value: float, weights: Floats) -> float:
    """log P(Q > value), to about ten digits however far out it is. No weight may be negative.

    It inverts the moment generating function M, as (1/2πi) ∫ M(s) exp(−s·value) / s ds, along a hyperbola
    through the integrand's saddle point. On Imhof's straight path the integrand oscillates instead,
    and small probabilities are lost.
    """
    from scipy.optimize import brentq

    x, doubled = value / weights.max(), 2 * weights / weights.max()
    if x < 1e-30:
        return 0.0

    def slope(s: float) -> float:
        return float((doubled / (1 - doubled * s)).sum() / 2 - x - 1 / s)

    upper = x > doubled.sum() / 2
    ends = (1e-12, 0.5 - 0.1 / (x + 4)) if upper else (-(len(weights) + 4) / x, -0.5 / x)
    saddle = brentq(slope, *ends)
    width = (((doubled / (1 - doubled * saddle)) ** 2).sum() / 2 + saddle**-2) ** -0.5
    s = saddle + width * (_LEAN * (np.cosh(_NODES) - 1) + 1j * np.sinh(_NODES))
    speed = width * (_LEAN * np.sinh(_NODES) + 1j * np.cosh(_NODES))
    logs = -np.log(1 - s[:, None] * doubled).sum(axis=1) / 2 - s * x
    heights = (np.exp(logs - logs[0]) * speed / s).imag
    smaller = logs[0].real + np.log(abs(heights.sum() - heights[0] / 2) * _STEP / np.pi)
    # Left of the pole at zero, the integral is the lower tail.
    return float(smaller if upper else np.log1p(-np.exp(smaller)))


def chi_square_with_tail(log_p: float, df: int) -> float:
    """The chi-square whose upper tail has this logarithm."""
    from scipy.optimize import brentq

    if log_p > np.log(0.5):
        return float(2 * gammaincinv(df / 2, -np.expm1(log_p)))
    if log_p > _LOG_TINY:
        return float(chdtri(df, np.exp(log_p)))
    return float(brentq(lambda x: log_tail(x, np.ones(df)) - log_p, df, 4 * (df - log_p)))
