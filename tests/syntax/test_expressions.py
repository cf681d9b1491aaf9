"""Expressions: R's values, and derivatives against differences."""

import math
import pickle

import pytest
from scipy import stats

from lavaan_syntax import ModelSyntaxError, parameter_table, parse, parse_constraints
from lavaan_syntax.distributions import DISTRIBUTIONS
from lavaan_syntax.functions import UNARY

AT = {"a": 0.3, "b": 1.7}


def _expression(text):
    return parameter_table(parse(f"y ~ a*x + b*z\nab := a*b\nd := {text}"))[-1].expression


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("8/4/2 - 1 - 1", -1),
        ("a - -b*2L", 3.7),
        ("ab/b + 1e-1", 0.4),
        ("log(8, 2) + cos(pi)", 2),
        ("mean(c(a, b, 4)) + sum(a, b) + prod(2, 3)", 10),
        ("min(a, b) + max(c(a, b), 1)", 2),
        ("var(c(1, 2, 6)) + sd(c(1, 3)) + pmax(a, b) - pmin(2, b)", 7 + 2**0.5),
        ("atan2(1, -1)", 2.35619449),
        ("pnorm(1.959963985)", 0.975),
        ("qnorm(0.975, 1, 2)", 4.91992797),
        ("dnorm(1, 1, 2)", 0.19947114),
        ("plogis(qlogis(a))", 0.3),
        ("-a %% b*2", 2.8),
        ("2*7 %/% 2^2 + 5 %% -3", 1),
        ("round(2.5) + round(b) + floor(-a) + ceiling(a) + trunc(-b) + round(pi, 2)", 6.14),
        ("gamma(5) + lgamma(3)", 24.69314718),
        ("pchisq(-1, 2) + dchisq(0, 2) + qt(0.5, 3) + pbeta(2, 1, 1)", 1.5),
        ("pt(a, -1)", math.nan),
        ("a %% 0", math.nan),
        ("1/0", math.inf),
        ("log(0)", -math.inf),
        ("exp(1000)", math.inf),
        ("sqrt(-a)", math.nan),
        ("(-b)^a", math.nan),
    ],
)
def test_values_are_rs(text, value):
    assert _expression(text).evaluate(AT) == pytest.approx(value, rel=1e-8, nan_ok=True)


@pytest.mark.parametrize(
    "text",
    [
        *(f"{name}(a*b{' + 1' * (name == 'acosh')})" for name in UNARY),
        *("a^b", "(-b)^3", "2^a", "a/b - b/a", "ab*ab/(ab + a)", "abs(a - b)", "log(a, b)"),
        *("atan2(a, -b)", "sd(c(a, b, ab))"),
        *(f"{name}(a{', b' * (len(each.family.shapes) - 1)}, 9*ab)" for name, each in DISTRIBUTIONS.items()),
        *("b %% a", "b %/% a", "gamma(-b)", "lgamma(40*b)", "pchisq(9*b, b)", "pt(-b, 3)"),
        *("min(a, b)*max(a, b^2)", "pnorm(a, b, ab)", "dnorm(a, 1, b)", "qlogis(a, b, b)"),
    ],
)
def test_derivatives_match_differences(text):
    expression, step = _expression(text), 1e-6
    value, partials = expression.gradient(AT)
    assert math.isfinite(value) and partials.keys() == expression.names
    for name, partial in partials.items():
        up, down = (expression.evaluate(AT | {name: AT[name] + h}) for h in (step, -step))
        assert partial == pytest.approx((up - down) / (2 * step), rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("x", [0, 1, -1, 1e308, -1e308, math.inf, -math.inf, math.nan])
def test_no_function_raises(x):
    shaped = [
        f"{name}({first}{f', {shape}' * len(each.family.shapes)})"
        for name, each in DISTRIBUTIONS.items()
        for first, shape in (("a", "2"), ("0.4", "a"))
    ]
    for text in [
        *(f"{name}(a)" for name in UNARY),
        *shaped,
        "a %% a",
        "a %/% a",
        "a^a",
        "a^-3",
        "0^a",
        "1/a",
        "a/a",
    ]:
        value, partials = _expression(text).gradient({"a": x})
        assert not isinstance(value + partials["a"], complex)


@pytest.mark.parametrize("shape", [0.4, 1, 7.5, 300, 20_000])
@pytest.mark.parametrize(("name", "law"), [("chisq", "chi2"), ("t", "t"), ("f", "f"), ("beta", "beta")])
def test_distributions_equal_scipys(name, law, shape):
    shapes = (shape, 4.0)[: len(DISTRIBUTIONS["p" + name].family.shapes)]
    known = getattr(stats, law)(*shapes)
    for p in (1e-9, 0.03, 0.6, 0.999):
        x = float(known.ppf(p))
        found = [
            DISTRIBUTIONS[kind + name].value(at, *shapes) for kind, at in zip("dpq", (x, x, p), strict=True)
        ]
        assert found == pytest.approx([known.pdf(x), known.cdf(x), x], rel=1e-8, abs=0)


def test_a_noncentrality_is_refused():
    with pytest.raises(ModelSyntaxError, match=r"write pt\(x, df\)"):
        _expression("pt(a, 3, 1)")


def test_linear_forms_are_recognised():
    assert _expression("2*(a - b/4) + sqrt(9)").linear() == (3, {"a": 2, "b": -0.5})
    assert [_expression(text).linear() for text in ("ab", "1/a", "exp(a)")] == [None] * 3


def test_further_constraints_use_the_tables_names():
    table = pickle.loads(pickle.dumps(parameter_table(parse("y ~ a*x + b*z; ab := a*b"))))
    rows = parse_constraints("twice := 2*ab; twice == 1\n.p1. > b", table)
    assert [row.expression.evaluate(AT | {".p1.": 2}) for row in rows] == pytest.approx([0.02, 0.3])
    with pytest.raises(ModelSyntaxError, match="expected a constraint"):
        parse_constraints("y ~ x", table)
