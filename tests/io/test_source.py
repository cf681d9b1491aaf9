"""Frames, chunks and missing codes."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

from pysemrobust.errors import DataError, OptionError
from pysemrobust.io.binary import sav_stream
from pysemrobust.io.missing_codes import suspected_codes
from pysemrobust.io.source import open_source
from pysemrobust.io.text import grid

from .helpers import assert_same, written

WRITERS = {
    "a.dta": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "plain.sav": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
    "packed.sav": lambda frame, path: pyreadstat.write_sav(
        frame,
        str(path),
        row_compress=True,
        note="A note",
        column_labels={"x": "A label"},
        variable_value_labels={"g": {1: "one", 2: "a longer label"}},
        missing_ranges={"g": [77]},
    ),
    "a.zsav": lambda frame, path: pyreadstat.write_sav(frame, str(path), compress=True),
    "a.csv": lambda frame, path: frame.to_csv(path, index=False),
    "a.parquet": lambda frame, path: frame.to_parquet(path, row_group_size=400),
}


def sample(rows, longest=300):
    rng = np.random.default_rng(rows)
    x = np.where(rng.random(rows) < 0.1, np.nan, rng.normal(size=rows))
    words = rng.choice(["a", "bb", "c" * longest], rows)
    return pd.DataFrame({"x": x, "word": words, "g": rng.choice([1.0, 2, -99], rows), "y": rng.random(rows)})


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(sav_stream, "_BLOCK", 20_000)
    monkeypatch.setattr(grid, "_BATCH_CELLS", 600)


@pytest.mark.parametrize("name", WRITERS)
def test_chunks_hold_the_rows_of_the_whole(tmp_path, small_blocks, name):
    frame, columns = sample(1001), ["g", "x", "word"]
    WRITERS[name](frame, tmp_path / name)
    source = open_source(tmp_path / name, na_values=[-99])
    chunks, whole = list(source.chunks(columns, 250)), source.read(columns)
    assert [len(chunk) for chunk in chunks] == [250, 250, 250, 250, 1]
    assert_same(whole, frame[columns].replace(-99, np.nan))
    pd.testing.assert_frame_equal(pd.concat(chunks), whole)
    assert chunks[-1].attrs == whole.attrs
    assert source.estimated_rows() == pytest.approx(1001, rel=0.05)


@pytest.mark.parametrize("name", ["a.dta", "packed.sav", "a.csv"])
def test_chunks_do_not_pile_up_in_memory(tmp_path, small_blocks, name):
    def peak(rows):
        WRITERS[name](sample(rows, longest=3), tmp_path / name)
        source = open_source(tmp_path / name)
        tracemalloc.start()
        try:
            assert sum(map(len, source.chunks(["x", "y"], 1000))) == rows
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(3000) > peak(15000) / 2


@pytest.mark.parametrize("name", ["a.dta", "plain.sav", "packed.sav", "a.zsav"])
def test_chunks_of_a_truncated_file_end_in_an_error(tmp_path, name):
    WRITERS[name](sample(500), tmp_path / name)
    content = (tmp_path / name).read_bytes()
    with pytest.raises(DataError, match="truncated"):
        list(open_source(written(tmp_path / name, content[: len(content) * 3 // 4])).chunks(["x"], 100))


@pytest.mark.parametrize(("version", "order"), [(117, ">"), (118, "<"), (119, "<")])
def test_statas_long_strings_are_loaded_only_when_asked_for(tmp_path, version, order):
    if order == ">" and pd.__version__.startswith("2."):
        pytest.skip("pandas 2 writes big-endian long strings that pyreadstat cannot read")
    frame, path = sample(300, longest=3000), tmp_path / "a.dta"
    labels = {"g": {1: "one"}}
    frame.to_stata(path, write_index=False, version=version, byteorder=order, value_labels=labels)
    source = open_source(path)
    for columns in (["x", "g"], ["word", "g"]):
        chunks = list(source.chunks(columns, 70))
        assert_same(pd.concat(chunks), frame[columns])
        assert chunks[0].attrs["value_labels"] == labels
    # With the second string spoilt, only a reader that loads the strings can fail.
    written(path, path.read_bytes().replace(b"GSO", b"???", 2).replace(b"???", b"GSO", 1))
    assert_same(open_source(path).read(["x"]), frame[["x"]])
    with pytest.raises(DataError, match="damaged"):
        open_source(path).read(["word"])


def test_a_late_word_makes_the_column_text_in_every_chunk(tmp_path, small_blocks):
    path = written(tmp_path / "a.csv", "g,x\n" + "01,2\n" * 1500 + "B,3\n")
    assert next(open_source(path).chunks(["g"], 10))["g"][0] == "01"
    assert set(open_source(path).read(["g"])["g"]) == {"01", "B"}


def test_a_footer_after_many_blocks(tmp_path, small_blocks):
    path = written(tmp_path / "a.csv", "g,x\n" + "1,2\n" * 1190 + "9,9\n" * 15)
    assert open_source(path, skip_footer=15).read(["x"])["x"].tolist() == [2] * 1190


def test_declared_codes_leave_the_users_frame_alone():
    frame = pd.DataFrame(
        {
            "x": pd.array([1, -99, None], "Int64"),
            "y": [-99, 2, 3],
            "s": pd.array(["a", "-99", "b"], "string"),
            "c": pd.Categorical([-99, 1, 2], ordered=True),
        },
        index=[7, 5, 6],
    )
    before = frame.copy()
    result = open_source(frame, na_values=-99).read(frame.columns)
    expected = {"x": [1, None, None], "y": [None, 2, 3], "s": ["a", None, "b"], "c": [None, 1, 2]}
    assert_same(result, pd.DataFrame(expected))
    assert result.index.tolist() == [7, 5, 6]
    pd.testing.assert_frame_equal(frame, before)
    assert open_source(frame, na_values={"x": -99}).read(["y"])["y"].tolist() == [-99, 2, 3]


def test_polars():
    level = pl.Series(["high", "low", None], dtype=pl.Enum(["low", "high"]))
    columns = {"x": [1.5, None, 2.0], "id": [2**60, 2**60 + 1, None], "s": ["a", None, "b"]}
    frame = open_source(pl.DataFrame({**columns, "level": level})).read([*columns, "level"])
    assert_same(frame[list(columns)], pd.DataFrame(columns, dtype=object))
    assert frame["level"].cat.codes.tolist() == [1, 0, -1]


def test_columns_that_are_absent_or_doubled():
    source = open_source(pd.DataFrame([[1, 2, 3]], columns=["Age", "x", "x"]))
    assert source.read(["Age"])["Age"].tolist() == [1]
    with pytest.raises(DataError, match="Did you mean 'Age'"):
        source.read(["age"])
    with pytest.raises(DataError, match="2 columns"):
        source.read(["x"])
    with pytest.raises(DataError, match="ndarray"):
        open_source(np.eye(2))


def test_an_absent_column_with_no_near_name():
    frame = pd.DataFrame({"wave": [1], "score": [2]})
    for data, mend in [
        (frame.set_index("wave"), "reset_index"),
        (pd.concat({"a": frame}, axis=1), "several levels"),
        (frame[["score"]], "Its columns are 'score'"),
    ]:
        with pytest.raises(DataError, match=mend):
            open_source(data).read(["wave"])


def test_habits_from_pandas():
    with pytest.raises(OptionError, match="Did you mean 'delimiter'"):
        open_source("a.csv", sep=";")
    with pytest.raises(DataError, match="Download it first"):
        open_source("https://example.invalid/a.csv")


def test_a_covariance_matrix_is_not_taken_for_cases(tmp_path):
    cases = pd.DataFrame(np.random.default_rng(1).normal(size=(4, 4)), columns=list("abcd"))
    open_source(cases).refuse_matrix(4)
    cases.cov().to_csv(tmp_path / "cov.csv", index_label="name")
    for data in (cases.cov(), cases.corr().reset_index(drop=True), tmp_path / "cov.csv"):
        with pytest.raises(DataError, match="sample_cov="):
            open_source(data).refuse_matrix(4)


@pytest.mark.parametrize("codes", [[-99], [999], [-9, -9], [98, 99, 99]])
def test_a_code_among_ratings_is_suspected(codes):
    values = np.array([1, 2, 3, 4, 5, np.nan] * 10 + codes)[:, None]
    (warning,) = suspected_codes(values, ["item"])
    assert "item" in warning
    assert f"na_values=[{codes[-1]}]" in warning


def test_real_values_are_not_suspected():
    values = np.column_stack([np.arange(100), np.arange(-9, 91), np.linspace(18, 99, 100), [np.nan] * 100])
    assert suspected_codes(values, ["percent", "change", "age", "empty"]) == []
