"""Layout, pasted text, and the round trip through `str`."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lavaan_syntax import ModelSyntaxError, parameter_table, parse

from .recorded import CASES

CLEAN = 'fit =~ y1 + -0.5*y2 + "a"*été\nfit ~ b*x\ny1 ~~ y2\nd := a^2 - b'


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff" + CLEAN.replace("\n", "\r\n") + "\r\n\x1a",
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\u2028"),
        CLEAN.replace("\n", " ;; "),
        CLEAN.replace("\n", " # y ~ \"z; it's\n\x0c\n! more\n"),
        CLEAN.replace(" ", ""),
        CLEAN.replace(" ", "\xa0\t\u2009"),
        CLEAN.replace("y1", "y\u200b\xad1"),
        *(CLEAN.replace("~", tilde) for tilde in ("\u02dc", "\u223c", "\uff5e", " \u0303", " ~")),
        *(CLEAN.replace("-", dash) for dash in "\u2212\u2013"),
        CLEAN.replace("*", "\u2217").replace("^", "\u02c6"),
        CLEAN.replace('"a"', "\u201ca\u201d"),
        CLEAN.replace('"a"', "\u2018a\u2019"),
        CLEAN.replace("fi", "\ufb01"),
        CLEAN.replace("é", "e\u0301"),
        CLEAN.replace("+", "+\n\n"),
        CLEAN.replace("+", "\n# y9\n+").replace("- b", "\n- b"),
        CLEAN.replace("~ ", "~\n").replace(":=", ":=\n"),
    ],
)
def test_pasted_text_reads_as_the_clean_text(text):
    assert parse(text) == parse(CLEAN)


@pytest.mark.parametrize(
    ("text", "feature"),
    [
        ('efa("e")*f +\nefa("e")*g =~ a + b + c', None),
        ("k <~ 1*a + b", None),
        ('y ~ rv("s")*x', "rv()"),
        ('y ~ prior("normal(0,1)")*x', "prior()"),
    ],
)
def test_unsupported_features_parse_and_are_refused_by_name(text, feature):
    model = parse(text)
    assert model.unsupported == ((feature,) if feature else ()) and parse(str(model)) == model
    if feature:
        with pytest.raises(ModelSyntaxError) as caught:
            parameter_table(model)
        assert f"'{feature}' are not supported" in caught.value.message


@pytest.mark.parametrize("header", ["block", "class"])
def test_other_headers_are_those_of_groups(header):
    text = "{0}: 1\n y ~ x\n{0}: 2\n y ~ x + z"
    assert parse(text.format(header)) == parse(text.format("group"))
    assert parse(f"y ~ x +\n {header}:x").observed == ("y", "x", f"{header}:x")


def test_recorded_models_survive_the_round_trip():
    for model in map(parse, {case["model"] for case in CASES}):
        assert parse(str(model)) == model


def _joined(parts, separator, least=1):
    return st.lists(parts, min_size=least, max_size=3).map(separator.join)


def _filled(template, *parts):
    return st.tuples(*parts).map(lambda texts: template.format(*texts))


_lefts = st.sampled_from(["f", "g.1", "höhe", "group", "start"])
_rights = st.sampled_from(["x", "e1", "c", "level", ".y_2", "x:z", "group:x", "η"])
_numbers = st.floats(-1e300, 1e300).map(repr)
_labels = st.sampled_from(["a", "c", "pi", "Inf", '"my b"', "'q\"'", '"NA"', '"1"', '"#"'])
_modifiers = st.one_of(
    _numbers,
    _labels,
    _filled("c({})", _joined(_numbers | _labels | st.sampled_from(["NA", '""']), ", ")),
    _filled("{}({})", st.sampled_from(["start", "lower", "upper"]), _joined(_numbers, ", ")),
    st.sampled_from(["NA", "lower(-Inf)", "upper(Inf)", 'equal("f=~x")', "sqrt(2)", "rep(1, 2)"]),
)
_arithmetic = _joined(st.sampled_from(["a", "-b", "1e-3", "(a + 2.)", "exp(.p1.)", "2^-a", "a*b"]), " - ")
_lines = st.one_of(
    _filled(
        "{} {} {}",
        _joined(_lefts, " + "),
        st.sampled_from(["=~", "~", "~~"]),
        _joined(_rights | _filled("{}*{}", _modifiers, _rights), " + "),
    ),
    _filled("{} {}*{}", st.just("u |"), _modifiers, st.sampled_from(["t1", "t2"])),
    _filled("{} ~ {}*1", _lefts, _modifiers),
    _filled("d {} {}", st.sampled_from([":=", "==", "<", ">"]), _arithmetic),
    st.sampled_from(["p =~ 0", "x ~ 0", "u ~*~ u"]),
)
_bodies = _filled("y ~ x\n{}", _joined(_lines, "\n"))


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(_bodies | _filled("group: Grant-White\n{}\ngroup: 2\n{}", _bodies, _bodies))
def test_the_text_of_a_model_parses_back_to_it(text):
    model = parse(text)
    assert parse(str(model)) == model


def test_equal_holds_nothing_to_a_labelled_row():
    """As lavaan 0.7-2 has it: the rows that name the same target still share their label."""
    table = parameter_table(parse('f =~ y1 + a*y2 + equal("f=~y2")*y3 + equal("f=~y2")*y4'))
    assert [row.free for row in table if row.op == "=~"] == [0, 1, 2, 2]
    assert len(table.notes) == 1 and "write a*" in table.notes[0]


@pytest.mark.parametrize(
    ("text", "same", "words"),
    [
        ("y ~ 2*3*x", "y ~ (2*3)*x", "keeps only the last"),
        ("y ~ pi*x", "y ~ label('p')*x", "the number in lavaan 0.7"),
        ("y ~ x; x |~ z + w", "y ~ x", "no instruments"),
    ],
)
def test_what_lavaan_reads_otherwise_or_passes_over_has_a_note(text, same, words):
    model, plain = parse(text), parse(same)
    assert str(model).replace("pi", "p") == str(plain)
    assert [words in note for note in model.notes] == [True] and not plain.notes
