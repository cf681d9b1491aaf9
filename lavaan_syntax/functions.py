"""The functions of an expression, with their derivatives. As in R, they give nan or inf and never raise."""

import math
import operator
from collections.abc import Callable
from math import inf, nan

Unary = Callable[[float], float]
Binary = Callable[[float, float], float]


def _total(function: Unary, poles: dict[float, float] | None = None, odd: bool = False) -> Unary:
    """Extend a function of `math` to all floats."""

    def extended(x: float) -> float:
        try:
            return function(x)
        except ValueError:
            return (poles or {}).get(x, nan)
        except OverflowError:
            return math.copysign(inf, x) if odd else inf

    return extended


def _divide(x: float, y: float) -> float:
    return x / y if y else x * math.copysign(inf, y)


def _power(x: float, y: float) -> float:
    try:
        return math.pow(x, y)
    except ValueError:
        return inf if x == 0 else nan
    except OverflowError:
        return -inf if x < 0 and y % 2 == 1 else inf


def _power_partials(x: float, y: float) -> tuple[float, float]:
    value = _power(x, y)
    return y * _power(x, y - 1) if y else 0.0, value * _log(x) if value else 0.0


def _dnorm(x: float) -> float:
    return math.exp(-x * x / 2) / math.sqrt(math.tau)


def _normal_quantile(p: float) -> float:
    from statistics import NormalDist

    return NormalDist().inv_cdf(p)


def _plogis(x: float) -> float:
    return 1 / (1 + _exp(-x))


def _whole(rounding: Callable[[float], int]) -> tuple[Unary, Unary]:
    """A rounding, which is flat wherever it has a derivative."""
    return lambda x: float(rounding(x)) if math.isfinite(x) else x, lambda x: 0.0


def _quotient(x: float, y: float) -> float:
    return x // y if y and math.isfinite(x) else _divide(x, y)


def _digamma(x: float) -> float:
    """By reflection and recurrence to 15 or more, where the asymptotic series is good to 1e-14."""
    if x <= 0:
        return _digamma(1 - x) - math.pi / math.tan(math.pi * x) if x % 1 else nan
    total = 0.0
    while x < 15:
        total, x = total - 1 / x, x + 1
    u = 1 / (x * x)
    return total + math.log(x) - 0.5 / x - u * (1 / 12 - u * (1 / 120 - u * (1 / 252 - u / 240)))


_gamma = _total(math.gamma)
_psi = _total(_digamma)
_exp = _total(math.exp)
_log = _total(math.log, {0: -inf})
_sqrt = _total(math.sqrt)
_sin = _total(math.sin)
_cos = _total(math.cos)
_sinh = _total(math.sinh, odd=True)
_cosh = _total(math.cosh)
_qnorm = _total(_normal_quantile, {0: -inf, 1: inf})

# name: (function, derivative)
UNARY: dict[str, tuple[Unary, Unary]] = {
    "sqrt": (_sqrt, lambda x: _divide(0.5, _sqrt(x))),
    "exp": (_exp, _exp),
    "expm1": (_total(math.expm1), _exp),
    "log": (_log, lambda x: _divide(1, x)),
    "log2": (_total(math.log2, {0: -inf}), lambda x: _divide(1, x * math.log(2))),
    "log10": (_total(math.log10, {0: -inf}), lambda x: _divide(1, x * math.log(10))),
    "log1p": (_total(math.log1p, {-1: -inf}), lambda x: _divide(1, 1 + x)),
    "abs": (abs, lambda x: math.copysign(1, x) if x else 0.0),
    "sign": (lambda x: math.copysign(1, x) if abs(x) > 0 else x, lambda x: 0.0),
    "floor": _whole(math.floor),
    "ceiling": _whole(math.ceil),
    "trunc": _whole(math.trunc),
    "round": _whole(round),
    "gamma": (_gamma, lambda x: _gamma(x) * _psi(x)),
    "lgamma": (_total(math.lgamma, {0: inf}), _psi),
    "sin": (_sin, _cos),
    "cos": (_cos, lambda x: -_sin(x)),
    "tan": (_total(math.tan), lambda x: _power(_cos(x), -2)),
    "asin": (_total(math.asin), lambda x: _power(1 - x * x, -0.5)),
    "acos": (_total(math.acos), lambda x: -_power(1 - x * x, -0.5)),
    "atan": (math.atan, lambda x: 1 / (1 + x * x)),
    "sinh": (_sinh, _cosh),
    "cosh": (_cosh, _sinh),
    "tanh": (math.tanh, lambda x: _power(_cosh(x), -2)),
    "asinh": (math.asinh, lambda x: 1 / math.hypot(1, x)),
    "acosh": (_total(math.acosh), lambda x: _power(x * x - 1, -0.5)),
    "atanh": (_total(math.atanh, {-1: -inf, 1: inf}), lambda x: _divide(1, 1 - x * x)),
    "pnorm": (lambda x: math.erfc(-x / math.sqrt(2)) / 2, _dnorm),
    "dnorm": (_dnorm, lambda x: -x * _dnorm(x)),
    "qnorm": (_qnorm, lambda p: _divide(1, _dnorm(_qnorm(p)))),
    "plogis": (_plogis, lambda x: _plogis(x) * _plogis(-x)),
    "qlogis": (lambda p: _log(_divide(p, 1 - p)), lambda p: _divide(1, p * (1 - p))),
}


def _test(
    holds: Callable[[float, float], object],
) -> tuple[Binary, Callable[[float, float], tuple[float, float]]]:
    """A condition as 1 or 0, or nan if either side is. It is flat wherever it has a derivative."""
    return lambda x, y: nan if math.isnan(x) or math.isnan(y) else float(bool(holds(x, y))), lambda x, y: (
        0.0,
        0.0,
    )


# name: (function, both partial derivatives)
BINARY: dict[str, tuple[Binary, Callable[[float, float], tuple[float, float]]]] = {
    "+": (operator.add, lambda x, y: (1.0, 1.0)),
    "-": (operator.sub, lambda x, y: (1.0, -1.0)),
    "*": (operator.mul, lambda x, y: (y, x)),
    "/": (_divide, lambda x, y: (_divide(1, y), -_divide(_divide(x, y), y))),
    "^": (_power, _power_partials),
    "%%": (lambda x, y: x % y if y else nan, lambda x, y: (1.0, -_quotient(x, y))),
    "%/%": (_quotient, lambda x, y: (0.0, 0.0)),
    "atan2": (math.atan2, lambda y, x: (_divide(x, x * x + y * y), -_divide(y, x * x + y * y))),
    "min": (lambda x, y: y if math.isnan(y) else min(x, y), lambda x, y: (float(x <= y), float(x > y))),
    "max": (lambda x, y: y if math.isnan(y) else max(x, y), lambda x, y: (float(x >= y), float(x < y))),
    "<": _test(operator.lt),
    "<=": _test(operator.le),
    ">": _test(operator.gt),
    ">=": _test(operator.ge),
    "==": _test(operator.eq),
    "&": _test(lambda x, y: x and y),
    "|": _test(lambda x, y: x or y),
}
