"""Errors name the place and the mend, and no text causes any other error."""

import pickle
import random
import re
import sys

import pytest

from lavaan_syntax import ModelSyntaxError, limits, parameter_table, parse
from lavaan_syntax.tabulation import constraints

from .recorded import CASES, THRESHOLDS


def _error(text):
    with pytest.raises(ModelSyntaxError) as caught:
        parameter_table(parse(text))
    return caught.value


@pytest.mark.parametrize(
    ("line", "mend"),
    [
        ("g »= y4 + y5", "'=~' (a factor)"),
        ("g »~= y4 + y5", "did you mean '=~'"),
        ("g »=- y4 + y5", "did you mean '=~'"),
        ("g »BY y4 y5", "Mplus"),
        ("g =~ y4»@1 + y5", "'1*x'"),
        ("f ~ x1», x2", "join terms with '+'"),
        ("   »y4 + y5", "if it continues the line above"),
        ("f »~", "nothing comes after"),
        ("f ~ 0.5»x1", "'0.5*x1'"),
        ("f ~~ »f*1", "'1*x'"),
        ("g =~ y4 + start»(0.5", "never closed"),
        ("g =~ item»-4", "cannot hold '-'"),
        ("f ~ dat»$x", "name alone"),
        ("g =~ y4 »y5", "expected '+'"),
        ("g =~ y4 + y5 »~ x", "new line"),
        ("y ~ x + »y", "'y ~~ y'"),
        ("f ~ »strat(1)*x", "did you mean 'start'"),
        ('f ~ »system("ls")*x', "unknown modifier"),
        ('d := »__import__("os")', "unknown function"),
        ("d := 2*»lodaing", "did you mean 'loading'"),
        ("»d := e; e := d", "in terms of itself"),
        ("»loading := 2", "already a label"),
        ("f ~ »c(a, b)*x", "2 elements for 1 group"),
        ('f ~ »equal("f=~y9")*x', "is no parameter"),
        ("f ~ »lower(2)*upper(1)*x", "no value lies between"),
        ("y1 | »a", "t1, t2"),
        ("y ~ »f:x", "product indicators"),
    ],
)
def test_an_error_has_its_place_and_mend(line, mend):
    """The mark » stands before the character at fault."""
    error = _error("# scales\r\nf =~ y1 + loading*y2\r\n" + line.replace("»", "") + "\r\nf ~ z")
    assert (error.line, error.column, error.text) == (3, line.index("»") + 1, line.replace("»", ""))
    assert mend in error.message


def test_the_caret_points_at_the_fault():
    error = pickle.loads(pickle.dumps(_error("y ~ x\n\tf =~ a, b")))
    assert str(error).splitlines()[1:] == ["     f =~ a, b", "           ^"]
    heading, excerpt, caret = str(_error("y ~ " + "x + " * 99 + "@" + " + z" * 99)).splitlines()
    assert heading.startswith("line 1, column 401: ")
    assert len(excerpt) < 140 and excerpt[caret.index("^")] == "@"


def test_mutated_text_gives_a_table_or_a_syntax_error():
    rng = random.Random(8)
    pieces = [*"~=+-*/^()?:;,|<>#!\"'\n.01 \x00é²", "=~", "~~", "~*~", ":=", "==", "NA", "c(", "rep(", "t1"]
    pieces += ["group:", "level:", "start(", "equal(", "sqrt(", "1e999", ".p2.", "f", "y1", "a", "0*", ""]
    accepted = 0
    for _ in range(4000):
        case = rng.choice(CASES)
        tokens = re.findall(r"\w+|\W", case["model"])
        for _ in range(rng.randint(1, 3)):
            place = rng.randrange(len(tokens))
            tokens[place : place + rng.randint(0, 1)] = [rng.choice(rng.choice([pieces, tokens]))]
        text = "".join(tokens)
        given = {name: rng.random() < 0.3 for name in ("effect_coding", "meanstructure", "conditional_x")}
        try:
            model = parse(text)
            parameter_table(model, case["groups"], group_equal="all", thresholds=THRESHOLDS, **given)
        except ModelSyntaxError as error:
            assert error.text in ("", text.split("\n")[error.line - 1]), text
            assert 1 <= error.column <= len(error.text) + 1, text
        else:
            assert parse(str(model)) == model, text
            accepted += 1
    assert 400 < accepted < 3600


def _names(letter, count):
    return " + ".join(f"{letter}{i}" for i in range(count))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y ~ x" + " " * limits.MAX_CHARACTERS, "longer than 2,000,000"),
        ("y ~ " + "x" * 257, "longer than 256"),
        ("y ~ " + "x:" * 9 + "z", "at most 5 variables"),
        ("y ~ a*x; d := " + "(" * 5000 + "a" + ")" * 5000, "nested more than 40"),
        ("y ~ a*x; d := " + "sum(c(" * 5000 + "a" + "))" * 5000, "nested more than 40"),
        ("y ~ a*x; d := " + "a^" * 5000 + "a", "nested more than 40"),
        ("y ~ " + "c(" * 5000 + "1" + ")" * 5000 + "*x", "nested more than 40"),
        ("y ~ rep(1, 1e9)*x", "rep() takes"),
        ("y ~ c(rep(1, 999), 1, 1)*x", "at most 1,000 elements"),
        ("y ~ " + _names("x", 1000), "more than 500,000 parameters"),
    ],
    ids=range(10),
)
def test_limits_are_refused(text, message):
    assert message in _error(text).message


@pytest.mark.parametrize("step", ["", " + 1"])
def test_long_chains_of_definitions_are_limited(monkeypatch, step):
    monkeypatch.setattr(constraints, "MAX_STEPS", 2000)
    text = "y ~ d0*x\n" + "".join(f"d{i + 1} := d{i}{step}\n" for i in range(200))
    assert "operations" in _error(text).message


def test_long_and_deep_expressions_need_no_deep_stack():
    def value(definitions):
        return parameter_table(parse("y ~ d0*x\n" + definitions))[-1].expression.gradient({"d0": 1})

    assert value("d := " + "abs(" * 40 + "d0" + ")" * 40) == (1, {"d0": 1})
    assert value("d := " + "-" * 5000 + "d0" + " + d0" * 4999) == (5000, {"d0": 5000})
    doubling = "".join(f"d{i + 1} := d{i} + d{i}\n" for i in range(60))
    assert value(doubling) == (2.0**60, {"d0": 2.0**60})


def _lines_run(text):
    count = 0

    def trace(*_):
        nonlocal count
        count += 1
        return trace

    previous = sys.gettrace()
    sys.settrace(trace)
    try:
        parameter_table(parse(text), groups=2, group_equal="all")
    finally:
        sys.settrace(previous)
    return count


@pytest.mark.parametrize(
    "line",
    ["+ y{0}", "f =~ a{0}*y{0}; d{0} := a{0}^2", "y{0} ~~ z{0}", 'f =~ equal("f=~y")*y{0}', "f =~ a*y"],
)
def test_work_is_linear_in_the_length(line):
    short, long = (_lines_run("\n".join(["f =~ x + y", *map(line.format, range(n))])) for n in (30, 300))
    assert long < 11 * short
