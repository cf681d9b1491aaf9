"""Stata, SPSS, SAS, Excel, Parquet and R files, and what happens when they are damaged."""

import gzip
import random
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from pysemrobust.errors import DataError, OptionError, SemError, SemWarning
from pysemrobust.io.data import read_data

from .helpers import EXAMPLES, FILES, assert_same, written

pytestmark = pytest.mark.filterwarnings("error::pysemrobust.errors.SemWarning")

PUPILS = pd.DataFrame(
    {
        "id": [1, 2, 3, 4, 5, 6],
        "score": [1.5, None, -2.25, 1e-8, 3, 4],
        "school": ["École", "B", None, "B", "two words", "B"],
    }
)
WRITERS = {
    "a.dta": lambda path: pyreadstat.write_dta(PUPILS.fillna({"school": ""}), str(path)),
    "old.DTA": lambda path: PUPILS.to_stata(path, write_index=False, version=114),
    "a.sav": lambda path: pyreadstat.write_sav(PUPILS, str(path), row_compress=True),
    "a.zsav": lambda path: pyreadstat.write_sav(PUPILS, str(path), compress=True),
    "a.xpt": lambda path: pyreadstat.write_xport(PUPILS, str(path)),
    "a.xlsx": lambda path: PUPILS.to_excel(path, startrow=2, startcol=1, index=False),
    "a.parquet": PUPILS.to_parquet,
    "a.csv": PUPILS.to_csv,
    "a.rds": lambda path: written(path, (FILES / "pupils.rds").read_bytes()),
}


@pytest.mark.parametrize("name", WRITERS)
def test_format_gives_the_table_under_its_extension_or_none(tmp_path, name):
    WRITERS[name](tmp_path / name)
    assert_same(read_data(tmp_path / name, columns=list(PUPILS)), PUPILS)
    assert_same(read_data(tmp_path / name, columns=["school", "id"]), PUPILS[["school", "id"]])
    if name != "a.rds":
        assert_same(read_data((tmp_path / name).rename(tmp_path / "données")), PUPILS)


def test_sas_and_portable_spss(tmp_path):
    numbers = PUPILS[["id", "score"]]
    sas = written(tmp_path / "a.sas7bdat", gzip.decompress((FILES / "scores.sas7bdat.gz").read_bytes()))
    assert_same(read_data(sas), numbers)
    pyreadstat.write_por(numbers.rename(columns=str.upper), str(tmp_path / "a.por"))
    np.testing.assert_allclose(read_data(tmp_path / "a.por")[["ID", "SCORE"]], numbers, rtol=1e-13)


@pytest.mark.parametrize("name", ["holzinger.dta", "holzinger.sav"])
def test_labelled_numbers_stay_numbers(name):
    frame, text = read_data(EXAMPLES / name), read_data(EXAMPLES / "holzinger.csv")
    assert frame.attrs["variable_labels"]["x2"] == "Cubes"
    assert set(frame["school"]) == {1, 2}
    assert_same(frame.assign(school=frame["school"].map(frame.attrs["value_labels"]["school"])), text)


def test_spss_declared_codes_are_missing(tmp_path):
    frame = pd.DataFrame({"x": [1, 9, -1, -3, 2.0], "s": ["a", "dk", "b", "a", ""]})
    ranges = {"x": [{"lo": -5, "hi": -1}, 9], "s": ["dk"]}
    pyreadstat.write_sav(frame, str(tmp_path / "a.sav"), missing_ranges=ranges)
    expected = pd.DataFrame({"x": [1, None, None, None, 2], "s": ["a", None, "b", "a", None]})
    assert_same(read_data(tmp_path / "a.sav"), expected)


def test_stata_extended_missing_values_are_missing(tmp_path):
    pyreadstat.write_dta(
        pd.DataFrame({"x": [1.0, "a", 2.0, "z"]}),
        str(tmp_path / "a.dta"),
        missing_user_values={"x": ["a", "z"]},
        variable_value_labels={"x": {1: "yes", "a": "refused"}},
    )
    frame = read_data(tmp_path / "a.dta")
    np.testing.assert_array_equal(frame["x"], [1, np.nan, 2, np.nan])
    assert frame.attrs["value_labels"] == {"x": {1: "yes"}}


@pytest.mark.parametrize("name", ["pupils.rds", "pupils_xz.rds", "pupils_ascii.rds", "pupils.RData"])
def test_r_data(name):
    frame = read_data(FILES / name)
    level, passed = ["low", "high", "low", None, "mid", "high"], [True, False, None, True, True, False]
    assert_same(frame, PUPILS.assign(level=level, passed=passed))
    assert frame["level"].dtype == pd.CategoricalDtype(["low", "mid", "high"], ordered=True)


def test_r_data_from_haven_keeps_labels_and_declared_codes():
    frame = read_data(FILES / "labelled.rds")
    np.testing.assert_array_equal(frame["answer"], [1, 2, np.nan, np.nan, 2, np.nan])
    assert frame.attrs["value_labels"]["answer"][2] == "yes"
    assert frame.attrs["variable_labels"] == {"answer": "Answer"}


def test_one_of_several_tables():
    with pytest.raises(DataError, match=r"pupils, other.*table="):
        read_data(FILES / "two.RData")
    assert read_data(FILES / "two.RData", table="other").shape == (2, 2)


def test_one_of_several_sheets(tmp_path):
    def book(**sheets):
        with pd.ExcelWriter(tmp_path / "a.xlsx") as writer:
            for name, frame in sheets.items():
                frame.to_excel(writer, sheet_name=name, index=False)
        return tmp_path / "a.xlsx"

    assert_same(read_data(book(notes=pd.DataFrame({"Read me": ["Wave 1", 2020]}), data=PUPILS)), PUPILS)
    path = book(one=PUPILS, two=PUPILS[:3])
    with pytest.raises(DataError, match=r"one, two.*sheet="):
        read_data(path)
    assert len(read_data(path, sheet="two")) == len(read_data(path, sheet=2)) == 3
    with pytest.raises(OptionError, match="Did you mean 'two'"):
        read_data(path, sheet="Two")


def test_numbers_of_a_workbook_do_not_depend_on_the_notation_of_its_text(tmp_path):
    frame = pd.DataFrame({"x": [1.234, 2.5, 1e-7], "answers": ["1,2", "2,3", "1,3"], "also": ["1,2"] * 3})
    frame.to_excel(tmp_path / "a.xlsx", index=False)
    assert read_data(tmp_path / "a.xlsx")["x"].tolist() == [1.234, 2.5, 1e-7]


@pytest.mark.parametrize("name", [name for name in WRITERS if name not in ("a.csv", "a.xpt")])
def test_a_truncated_file_is_refused(tmp_path, name):
    WRITERS[name](tmp_path / name)
    content = (tmp_path / name).read_bytes()
    for size in (3, 100, len(content) // 2, len(content) - 50):
        with pytest.raises(DataError, match=name):
            read_data(written(tmp_path / name, content[:size]))


def test_a_truncated_transport_file_is_refused(tmp_path):
    WRITERS["a.xpt"](tmp_path / "a.xpt")
    with pytest.raises(DataError, match="truncated"):
        read_data(written(tmp_path / "a.xpt", (tmp_path / "a.xpt").read_bytes()[:-100]))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", (EXAMPLES / "holzinger.sav").read_bytes(), "is an SPSS file.*end in .sav"),
        ("a.dta", b"x,y\n1,2\n", "is text, not a Stata file"),
        ("a.xls", b"<html><body><table>", "web page"),
        ("a.csv.gz", gzip.compress(b"x,y\n1,2\n"), "Unpack"),
        ("a.csv", b"", "empty"),
    ],
    ids=range(5),
)
def test_a_mislabelled_file_is_named_for_what_it_is(tmp_path, name, content, message):
    with pytest.raises(DataError, match=message):
        read_data(written(tmp_path / name, content))


def test_a_wrong_path(tmp_path):
    with pytest.raises(DataError, match=r"Did you mean 'firms\.dta'"):
        read_data(EXAMPLES / "firm.dta")
    with pytest.raises(DataError, match="folder"):
        read_data(tmp_path)


def test_mutated_text_gives_a_table_or_our_error(tmp_path):
    rng, content, refused = random.Random(0), PUPILS.to_csv().encode(), 0
    for _ in range(200):
        mutated = bytearray(content)
        for _ in range(rng.randrange(1, 5)):
            at = rng.randrange(len(mutated))
            mutated[at : at + rng.randrange(9)] = rng.choices(b'\n\r,;"\0 .-x1\xe9', k=rng.randrange(3))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SemWarning)
            try:
                assert len(read_data(written(tmp_path / "a.csv", bytes(mutated))).columns)
            except SemError:
                refused += 1
    assert 0 < refused < 200


@pytest.mark.parametrize(
    ("name", "library"), [("a.xlsx", "python_calamine"), ("a.parquet", "pyarrow.parquet"), ("a.rds", "rdata")]
)
def test_an_absent_library_gets_the_install_command(tmp_path, monkeypatch, name, library):
    WRITERS[name](tmp_path / name)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(DataError, match=r'pip install "\.\[files\]"'):
        read_data(tmp_path / name)


def test_reading_stata_imports_no_other_library():
    code = """if True:
        import sys, pandas, pyreadstat
        pyreadstat.read_dta(sys.argv[1])
        before = set(sys.modules)
        from pysemrobust.io.data import read_data
        read_data(sys.argv[1])
        print(*{name.partition(".")[0] for name in set(sys.modules) - before})
    """
    command = [sys.executable, "-c", code, EXAMPLES / "holzinger.dta"]
    imported = subprocess.run(command, capture_output=True, text=True, check=True, cwd=EXAMPLES.parent).stdout
    assert set(imported.split()) - sys.stdlib_module_names <= {
        "pysemrobust",
        "lavaan_syntax",
        "pandas",
        "numpy",
    }
