"""Dates, periods, encodings and weights as Stata and SPSS store them, and R's workspaces."""

import struct

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import pysemrobust as psr
from pysemrobust.errors import DataError, DataWarning
from pysemrobust.io.source import open_source

from .helpers import FILES

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.to_datetime(["1955-07-01", "2019-01-01", None])


@pytest.mark.parametrize("display", ["td", "tc"])
def test_stata_dates(tmp_path, display):
    pd.DataFrame({"t": DAYS}).to_stata(tmp_path / "a.dta", convert_dates={"t": display}, write_index=False)
    assert psr.read_data(tmp_path / "a.dta")["t"].tolist() == DAYS.tolist()


@pytest.mark.parametrize(("write", "name"), [("write_sav", "a.sav"), ("write_xport", "a.xpt")])
def test_spss_and_sas_dates(tmp_path, write, name):
    moments = DAYS + pd.Timedelta("10:30:05")
    frame = pd.DataFrame({"day": DAYS.date, "moment": moments, "x": 1.0})
    getattr(pyreadstat, write)(frame, str(tmp_path / name))
    read = psr.read_data(tmp_path / name)
    assert (read["day"].tolist(), read["moment"].tolist()) == (DAYS.tolist(), moments.tolist())


@pytest.mark.parametrize(
    ("display", "labels"),
    [("tq", ["1955q3", "2019q1"]), ("tm", ["1955m7", "2019m1"]), ("th", ["1955h2", "2019h1"])],
)
def test_stata_periods_are_named_as_stata_shows_them(tmp_path, display, labels):
    frame = pd.DataFrame({"t": DAYS[:2], "id": 1})
    frame.to_stata(path := tmp_path / "a.dta", convert_dates={"t": display}, write_index=False)
    *_, last = open_source(path).chunks(["t"], 1)
    assert sorted(last.attrs["value_labels"]["t"].values()) == labels
    assert psr.participation(path, subject="id", time="t").columns.tolist() == ["subjects", *labels]


def test_a_duration_is_its_seconds_and_a_far_date_spoils_only_itself(tmp_path):
    frame = pd.DataFrame({"spent": [108000.0, 21600.0], "born": [6.3e12, 86400.0 * 141428]})
    formats = {"spent": "TIME8", "born": "DATETIME20"}
    pyreadstat.write_sav(frame, str(tmp_path / "a.sav"), variable_format=formats)
    with pytest.warns(DataWarning, match="'born' holds a date outside"):
        read = psr.read_data(tmp_path / "a.sav")
    assert read["spent"].tolist() == [108000, 21600]
    assert read["born"].tolist() == [pd.NaT, pd.Timestamp("1970-01-01")]


@pytest.mark.parametrize("encoding", ["latin-1", "l9", "cp1252", "mac_roman", "utf_8", "iso8859_2", "euc_jp"])
def test_pythons_names_of_encodings(tmp_path, encoding):
    stored = "Zürich".encode(encoding)
    pd.DataFrame({"town": ["x" * len(stored)]}).to_stata(path := tmp_path / "a.dta", write_index=False)
    path.write_bytes(path.read_bytes().replace(b"x" * len(stored), stored))
    assert psr.read_data(path, encoding=encoding)["town"].tolist() == ["Zürich"]


def test_a_wrong_encoding_is_not_called_damage(tmp_path):
    pd.DataFrame({"town": ["Zürich"]}).to_stata(tmp_path / "a.dta", write_index=False)
    for encoding in ("utf-8", "ascii"):
        with pytest.raises(DataError, match="not in the encoding tried"):
            psr.read_data(tmp_path / "a.dta", encoding=encoding)


def test_weight_by_is_found_behind_long_strings(tmp_path):
    frame = pd.DataFrame({"text": ["a" * 20], "Design_weight": [2.0], "x": [1.0]})
    pyreadstat.write_sav(frame, str(path := tmp_path / "a.sav"))
    assert "weighted_by" not in psr.read_data(path).attrs
    content = bytearray(path.read_bytes())
    struct.pack_into("<i", content, 76, 4)  # The string takes three slots of eight bytes.
    path.write_bytes(content)
    assert psr.read_data(path, columns=["x"]).attrs["weighted_by"] == "Design_weight"


def test_a_workspace_with_functions_and_bytes():
    assert psr.read_data(FILES / "workspace.RData")["q2"].tolist() == [2, 4, 5.5]


def test_an_arrow_dictionary_keeps_its_order(tmp_path):
    levels = ["low", "middle", "high"]
    frame = pd.DataFrame({"a": pd.Categorical(["high", None, "low"], levels, ordered=True), "x": np.ones(3)})
    frame.to_parquet(tmp_path / "a.parquet")
    arrow = pd.read_parquet(tmp_path / "a.parquet", dtype_backend="pyarrow").set_axis([7, 8, 9])
    read = open_source(arrow).read(["a"])["a"]
    assert (read.cat.codes.tolist(), read.cat.ordered, read.index.tolist()) == ([2, -1, 0], True, [7, 8, 9])
    assert isinstance(arrow["a"].dtype, pd.ArrowDtype)
