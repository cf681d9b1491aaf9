"""Every ordinary form of a text file gives the clean file's table, and every doubtful one a message."""

import random
import warnings

import numpy as np
import pandas as pd
import pytest

from pysemrobust.errors import DataError, OptionError, SemError, SemWarning
from pysemrobust.io.data import read_data
from pysemrobust.io.text import grid
from pysemrobust.io.text.delimited import DelimitedText

from .helpers import FILES, assert_same, written

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "id,größe,y,school\n1,1.5,-2.25,École\n2,NA,0.375,Nord\n3,1234.5,7,Nord\n4,2,0.001,École\n"
TABLE = pd.DataFrame(
    {
        "id": [1, 2, 3, 4],
        "größe": [1.5, None, 1234.5, 2],
        "y": [-2.25, 0.375, 7, 0.001],
        "school": ["École", "Nord", "Nord", "École"],
    }
)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
FORMS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "decomposed accents": CLEAN.replace("ö", "o\u0308").replace("É", "E\u0301"),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "thousands": GERMAN.replace("1234", "1.234"),
    "quoted thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "excel's hint": "sep=;\n" + GERMAN,
    "bars": CLEAN.replace(",", "|"),
    "runs of spaces": "  " + CLEAN.replace(",", "   "),
    "spaces around names": CLEAN.replace(",", " , "),
    "dot": CLEAN.replace("NA", "."),
    "blank": CLEAN.replace("NA", ""),
    "spss blank": CLEAN.replace("NA", " "),
    "stata's .a": CLEAN.replace("NA", ".a"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,,\n\n"),
    "title": "Survey of 2020, wave 1\n\n" + CLEAN,
    "comments": "# Asked by phone, post, mail, or web\n" + CLEAN,
    "padded title": "Survey,,,\n" + CLEAN,
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "typeset minus": CLEAN.replace("-", "−"),
    "brackets": CLEAN.replace("-2.25", "(2.25)"),
    "trailing minus": CLEAN.replace("-2.25", "2.25-"),
    "full width": CLEAN.replace("1.5", "１．５"),
}


@pytest.mark.parametrize("form", FORMS)
def test_form_gives_the_clean_table(tmp_path, form):
    assert_same(read_data(written(tmp_path / "DATA.CSV", FORMS[form])), TABLE)


@pytest.mark.parametrize("name", ["pupils.txt", "pupils.csv"])
def test_text_written_by_r_equals_its_rds(name):
    assert_same(read_data(FILES / name), read_data(FILES / "pupils.rds"))


@pytest.mark.parametrize(
    ("content", "message", "option"),
    [
        (CLEAN.encode("cp1252"), "read as cp1252", {"encoding": "cp1252"}),
        (CLEAN + "Source: the survey\n", "line 6 .*skip_footer=0", {"skip_footer": 1}),
        (CLEAN + "Total,1238,5.126,\n", "'Total'", {"skip_footer": 1}),
    ],
)
def test_a_guess_is_announced_and_an_option_settles_it(tmp_path, content, message, option):
    path = written(tmp_path / "a.csv", content)
    with pytest.warns(SemWarning, match=message):
        assert_same(read_data(path), TABLE)
    assert_same(read_data(path, **option), TABLE)


def test_question_texts_below_the_names_are_left_out(tmp_path):
    text = CLEAN.replace("school\n", 'school\nNumber,"How tall,\nin metres?",Why,Where\n')
    with pytest.warns(SemWarning, match="line 2"):
        assert_same(read_data(written(tmp_path / "a.csv", text)), TABLE)


def test_cyrillic_code_page(tmp_path):
    text = "возраст,город\n31,Москва\n45,Новосибирск\n28,Екатеринбург\n"
    with pytest.warns(SemWarning, match="cp1251"):
        assert read_data(written(tmp_path / "a.csv", text.encode("cp1251")))["город"][0] == "Москва"


@pytest.mark.parametrize(
    ("text", "message", "option", "expected"),
    [
        ("a;b\n1;1,234\n2;950\n", "'1,234'.*decimal=", {"decimal": ","}, [1.234, 950]),
        ("a;b\n1;1.234\n2;950\n", "'1.234'.*decimal=", {"decimal": ","}, [1234, 950]),
        ('a,b\n1,"1,234"\n2,950\n', "'1,234'.*decimal=", {"decimal": "."}, [1234, 950]),
        ('a,b\n"1,2",1.250\n"2,3",3.125\n', "'1.250'.*decimal=", {"decimal": "."}, [1.25, 3.125]),
        ("1 2\n3 4\n", "no header.*column_names=", {"column_names": ["a", "b"]}, [2, 4]),
        ("a,b\n1,2\n3,4\n5,6\n7", "line 5.*pad_rows", {"pad_rows": True}, [2, 4, 6, np.nan]),
    ],
)
def test_ambiguity_is_refused_until_an_option_settles_it(tmp_path, text, message, option, expected):
    path = written(tmp_path / "a.csv", text)
    with pytest.raises(DataError, match=message):
        read_data(path)
    np.testing.assert_array_equal(read_data(path, **option)["b"], expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("3,1234.5", "3,1,234.5"), "line 4: 5 fields"),
        (CLEAN.replace("0.375,", '0.375,"'), "line 3: a quote"),
        (CLEAN.replace("y,", "id,"), "2 columns .* named 'id'"),
        ("\n\n", "empty"),
    ],
)
def test_broken_text(tmp_path, text, message):
    with pytest.raises(DataError, match=message):
        read_data(written(tmp_path / "a.csv", text))


def test_a_decimal_mark_that_first_shows_late(tmp_path):
    text = "a;b\n1;1.500\n" + "1;2\n" * 500 + "1;2,5\n"
    assert read_data(written(tmp_path / "a.csv", text))["b"].iloc[[0, -1]].tolist() == [1500, 2.5]


def test_row_names_that_look_like_data_get_a_warning(tmp_path):
    with pytest.warns(SemWarning, match="row names"):
        assert read_data(written(tmp_path / "a.txt", "x y\n7 1 2\n3 4 5\n"))["x"].tolist() == [1, 4]


def test_a_school_grade_is_not_a_negative_number(tmp_path):
    assert read_data(written(tmp_path / "a.csv", "x,y\n1,2-\n2,3\n3,1\n"))["y"][0] == "2-"


def test_a_missing_code_with_a_decimal_comma(tmp_path):
    frame = read_data(written(tmp_path / "a.csv", "x;y\n1;-9,9\n2;3,5\n"), na_values="-9,9")
    np.testing.assert_array_equal(frame["y"], [np.nan, 3.5])


def test_long_identifiers_stay_distinct(tmp_path):
    text = "id,x\n9007199254740992,1\n9007199254740993,2\n"
    assert read_data(written(tmp_path / "a.csv", text))["id"].nunique() == 2


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"delimeter": ";"}, "Did you mean 'delimiter'"),
        ({"sheet": 1}, "sheet= does not apply"),
        ({"decimal": ";"}, "decimal="),
        ({"encoding": "klingon"}, "unknown"),
        ({"skip_rows": -1}, "whole number"),
        ({"na_values": {"Y": 1}}, "Did you mean 'y'"),
    ],
)
def test_bad_option(tmp_path, option, message):
    with pytest.raises(OptionError, match=message):
        read_data(written(tmp_path / "a.csv", CLEAN), **option)


@pytest.mark.parametrize(("delimiter", "decimal"), [(",", "."), (";", ","), (" ", ".")])
def test_doubles_come_back_exactly(tmp_path, monkeypatch, delimiter, decimal):
    monkeypatch.setattr(grid, "_BATCH_CELLS", 1)
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(
        rng.normal(size=(900, 2)) * 10.0 ** rng.integers(-20, 9, (900, 2)), columns=["a", "b"]
    )
    frame.to_csv(tmp_path / "a.csv", sep=delimiter, decimal=decimal, index=False)
    np.testing.assert_array_equal(read_data(tmp_path / "a.csv"), frame)


def outcome(path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SemWarning)
        try:
            return read_data(path).to_csv()
        except SemError as error:
            return str(error)


def test_the_fast_path_agrees_with_the_careful_one(tmp_path, monkeypatch):
    monkeypatch.setattr(grid, "_BATCH_CELLS", 1)
    odd = [
        "",
        "NA",
        " ",
        " 2 ",
        '""',
        '"3"',
        '"a,b"',
        '"a\nb"',
        'a"b',
        '"',
        "1;2",
        "1,5",
        "1.500",
        "1e3",
        "1d3",
    ]
    odd += [
        "True",
        "inf",
        "-nan",
        "1_0",
        "0x10",
        "\n",
        "é",
        "(2)",
        "9" * 20,
        "9" * 400,
        "\0",
        "+",
        "1e",
        "\ufeff1",
    ]
    for seed, cell in enumerate(odd * 3):
        rng, delimiter = random.Random(seed), ",; "[seed // len(odd)]
        rows = [[f'"r{row}"', str(rng.randrange(9)), str(rng.randrange(99) / 4)] for row in range(420)]
        rows[rng.randrange(140, 300)][rng.randrange(1, 3)] = cell
        text = "\n".join(delimiter.join(row) for row in [["a", "b", "c"], *rows])
        path = written(tmp_path / "a.csv", text.replace(".", ",") if delimiter == ";" else text)
        fast = outcome(path)
        with monkeypatch.context() as patch:
            patch.setattr(DelimitedText, "plain_blocks", lambda *_: (block for block in ()))
            assert outcome(path) == fast, (cell, delimiter)
