"""The chi-square, t, F and beta distributions under R's names. Outside their domains they give nan."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from math import inf, nan
from typing import NamedTuple

#: The series and fractions need about the root of the shape in terms, so this serves shapes up to 1e8.
_MOST_TERMS = 100_000
_EPSILON = 1e-15
_TINY = 1e-300
#: The relative step at which a five-point difference's truncation and rounding are both about 1e-11.
_STEP = 1e-3
#: Quantiles are sought on a scale that spans the floats, and this many halvings exhaust its digits.
_SPAN, _HALVINGS = 700.0, 64


def _fraction(first: float, terms: Iterable[tuple[float, float]]) -> float:
    """first + a1/(b1 + a2/(b2 + ...)), by Lentz's method."""
    value = above = first or _TINY
    below = 0.0
    for a, b in terms:
        below = 1 / (b + a * below or _TINY)
        above = b + a / above or _TINY
        value *= above * below
        if abs(above * below - 1) < _EPSILON:
            return value
    return nan


def _gamma_share(x: float, shape: float) -> float:
    """The regularised incomplete gamma function."""
    front = math.exp(shape * math.log(x) - x - math.lgamma(shape))
    if x > shape + 1:
        terms = ((n * (shape - n), x + 2 * n + 1 - shape) for n in range(1, _MOST_TERMS))
        return 1 - front / _fraction(x + 1 - shape, terms) if front else 1.0
    total = term = 1 / shape
    for n in range(1, _MOST_TERMS):
        term *= x / (shape + n)
        total += term
        if term < _EPSILON * total:
            return front * total
    return nan


def _log_beta(a: float, b: float) -> float:
    return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)


def _beta_share(odds: float, a: float, b: float) -> float:
    """The regularised incomplete beta function at x, from x/(1 - x), which keeps both tails' digits."""
    if odds in (0, inf):
        return float(odds > 0)
    turned = odds > (a + 1) / (b + 1)
    if turned:
        odds, a, b = 1 / odds, b, a
    x = odds / (1 + odds)

    def terms() -> Iterator[tuple[float, float]]:
        for m in range(_MOST_TERMS):
            yield -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1)), 1.0
            yield (m + 1) * (b - m - 1) * x / ((a + 2 * m + 1) * (a + 2 * m + 2)), 1.0

    front = math.exp(a * math.log(odds) - (a + b) * math.log1p(odds) - _log_beta(a, b))
    share = front / (a * _fraction(1.0, terms()))
    return 1 - share if turned else share


def _power_log(x: float, power: float) -> float:
    """The logarithm of x to this power, also at x = 0."""
    if not power:
        return 0.0
    return power * (math.log(x) if x else -inf)


def _log_dchisq(x: float, df: float) -> float:
    return _power_log(x / 2, df / 2 - 1) - x / 2 - math.lgamma(df / 2) - math.log(2)


def _pt(x: float, df: float) -> float:
    tail = _beta_share(df / x / x, df / 2, 0.5) / 2 if x else 0.5
    return tail if x < 0 else 1 - tail


def _log_dt(x: float, df: float) -> float:
    return -(df + 1) / 2 * math.log1p(x * x / df) - _log_beta(df / 2, 0.5) - math.log(df) / 2


def _log_df(x: float, m: float, n: float) -> float:
    kernel = _power_log(x * m / n, m / 2 - 1) - (m + n) / 2 * math.log1p(x * m / n)
    return kernel + math.log(m / n) - _log_beta(m / 2, n / 2)


class _Family(NamedTuple):
    shapes: tuple[str, ...]
    lowest: float
    highest: float
    spread: Callable[[float], float]  # maps the line onto the support
    share: Callable[..., float]
    log_density: Callable[..., float]
    log_slope: Callable[..., float]  # the derivative of `log_density`

    def density(self, x: float, *shapes: float) -> float:
        inside = self.lowest <= x <= self.highest and math.isfinite(x)
        return math.exp(self.log_density(x, *shapes)) if inside else 0.0

    def probability(self, x: float, *shapes: float) -> float:
        return self.share(x, *shapes) if self.lowest < x < self.highest else float(x >= self.highest)

    def quantile(self, p: float, *shapes: float) -> float:
        if not 0 < p < 1:
            return {0.0: self.lowest, 1.0: self.highest}.get(p, nan)
        low, high = -_SPAN, _SPAN
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            gap = self.probability(self.spread(middle), *shapes) - p
            if math.isnan(gap):
                return nan
            if not gap:
                break
            low, high = (middle, high) if gap < 0 else (low, middle)
        return self.spread(middle)


_FAMILIES = {
    "chisq": _Family(
        ("df",),
        0.0,
        inf,
        math.exp,
        lambda x, df: _gamma_share(x / 2, df / 2),
        _log_dchisq,
        lambda x, df: (df / 2 - 1) / x - 0.5,
    ),
    "t": _Family(("df",), -inf, inf, math.sinh, _pt, _log_dt, lambda x, df: -(df + 1) * x / (df + x * x)),
    "f": _Family(
        ("df1", "df2"),
        0.0,
        inf,
        math.exp,
        lambda x, m, n: _beta_share(x * m / n, m / 2, n / 2),
        _log_df,
        lambda x, m, n: (m / 2 - 1) / x - (m + n) / 2 * m / (n + m * x),
    ),
    "beta": _Family(
        ("shape1", "shape2"),
        0.0,
        1.0,
        lambda z: 1 / (1 + math.exp(-z)),
        lambda x, a, b: _beta_share(x / (1 - x), a, b),
        lambda x, a, b: _power_log(x, a - 1) + _power_log(1 - x, b - 1) - _log_beta(a, b),
        lambda x, a, b: (a - 1) / x - (b - 1) / (1 - x),
    ),
}


class Distribution(NamedTuple):
    """A family's density ("d"), distribution function ("p") or quantile function ("q")."""

    kind: str
    family: _Family

    def value(self, x: float, *shapes: float) -> float:
        if math.isnan(x) or not all(0 < shape < inf for shape in shapes):
            return nan
        family = self.family
        function = {"d": family.density, "p": family.probability, "q": family.quantile}[self.kind]
        try:
            return function(x, *shapes)
        except (ArithmeticError, ValueError):
            return nan

    def partials(self, arguments: Sequence[float]) -> list[float]:
        """Exact in the first argument. In the shapes, which have no closed form, a five-point difference."""
        try:
            return [
                self._slope(*arguments),
                *(self._by_shape(arguments, j) for j in range(1, len(arguments))),
            ]
        except (ArithmeticError, ValueError):
            return [nan] * len(arguments)

    def _slope(self, x: float, *shapes: float) -> float:
        if self.kind == "q":
            return 1 / self.family.density(self.value(x, *shapes), *shapes)
        density = self.family.density(x, *shapes)
        return density * self.family.log_slope(x, *shapes) if self.kind == "d" and density else density

    def _by_shape(self, arguments: Sequence[float], j: int) -> float:
        step = _STEP * min(arguments[j], math.sqrt(arguments[j]))  # a large shape acts on its root's scale

        def across(distance: float) -> float:
            before, after = arguments[:j], arguments[j + 1 :]
            up, down = (self.value(*before, arguments[j] + move, *after) for move in (distance, -distance))
            return up - down

        return (8 * across(step) - across(2 * step)) / (12 * step)


DISTRIBUTIONS = {
    kind + name: Distribution(kind, family) for name, family in _FAMILIES.items() for kind in "dpq"
}
