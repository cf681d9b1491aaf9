"""What one column holds, or is called, does not change another."""

import pandas as pd
import pytest

import pysemrobust as psr
from pysemrobust.errors import DataError, DataWarning, DroppedRowsWarning, ModelError
from pysemrobust.io.source import open_source
from pysemrobust.io.text import grid

from .helpers import written

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("delimiter", "\t;|")
@pytest.mark.parametrize("answers", [("1,2", "2", "1,3"), ("3,1", "2,10", "4"), ("1,2,4", "1,45", "2")])
def test_lists_of_answers_do_not_make_thousands(tmp_path, delimiter, answers):
    rows = zip(["score", "4.667", "2.333", "3"], ["media", *answers], strict=True)
    path = written(tmp_path / "a.txt", "\n".join(map(delimiter.join, rows)))
    try:
        scores = psr.read_data(path, columns="score")["score"]
    except DataError as error:
        assert "decimal=" in str(error)
        scores = psr.read_data(path, decimal=".")["score"]
    assert scores.tolist() == [4.667, 2.333, 3]


def test_lists_of_answers_do_not_outvote_decimal_points(tmp_path):
    frame = psr.read_data(written(tmp_path / "a.tsv", "x\tmedia\n4.667\t1,2\n2.5\t2,3\n3\t1,3\n"))
    assert frame.to_dict("list") == {"x": [4.667, 2.5, 3], "media": ["1,2", "2,3", "1,3"]}


def test_real_decimal_commas_still_show_the_thousands_mark(tmp_path):
    path = written(tmp_path / "a.csv", "pay;height\n1.500;1,75\n950;1,8\n")
    assert psr.read_data(path)["pay"].tolist() == [1500, 950]


def test_between_tabs_that_is_announced(tmp_path):
    path = written(tmp_path / "a.tsv", "score\tmedia\n4.667\t12,35\n3\t2\n")
    with pytest.warns(DataWarning, match=r"4\.667 was read as 4667.*decimal="):
        psr.read_data(path)
    assert psr.read_data(path, decimal=".")["score"].tolist() == [4.667, 3]


@pytest.mark.parametrize("cells", [100_000, 1])
def test_numbered_identifiers_stay_apart(tmp_path, monkeypatch, cells):
    monkeypatch.setattr(grid, "_BATCH_CELLS", cells)
    names = [f"{school}.{pupil}" for pupil in range(1, 12) for school in range(1, 41)]
    path = written(tmp_path / "a.csv", "id,x\n" + "".join(f"{name},1.50\n" for name in names))
    with pytest.warns(DataWarning, match=r"both 1\.1 and 1\.10"):
        frame = psr.read_data(path)
    assert (frame["id"].tolist(), set(frame["x"])) == (names, {1.5})


def test_any_column_that_is_used_as_an_identifier_is_checked(tmp_path):
    path = written(tmp_path / "a.csv", "id,t\n3,1\n0.1,1\n0.10,1\n")
    assert psr.read_data(path)["id"].tolist() == [3, 0.1, 0.1]
    with pytest.warns(DataWarning, match="kept apart"):
        assert psr.participation(path, subject="id", time="t")["subjects"].sum() == 3


CASES = "who,x,y\nCA,1,2\nNY,4,5\nOH,2,2\nTX,3,1\n"


@pytest.mark.parametrize("last", ["SD,5,4", "Max,6,7", "Min,1,3", "Average,5,", "Suma,,"])
def test_a_last_case_is_no_summary(tmp_path, last):
    assert len(psr.read_data(written(tmp_path / "a.csv", CASES + last))) == 5


@pytest.mark.parametrize(
    ("last", "rows"),
    [("SD,1.3,1.7", 4), ("Max,4,5", 4), ("Mean,2.5,2.5\nSD,1.29,1.73", 4), ("SD,5,4\nTotal,15,14", 5)],
)
def test_a_true_summary_is_left_out(tmp_path, last, rows):
    with pytest.warns(DroppedRowsWarning, match="summary"):
        assert len(psr.read_data(written(tmp_path / "a.csv", CASES + last))) == rows


@pytest.mark.parametrize("third", ["", ",".join(f'"{{""ImportId"":""QID{i}""}}"' for i in range(4)) + "\n"])
def test_a_survey_export_with_a_repeated_name(tmp_path, third):
    text = "Progress,Q1,Q2,Q2\nProgress,I like it,I need it,I want it\n" + third + "100,1,2,3\n" * 8
    with pytest.warns(DroppedRowsWarning, match=r"Q2\.\.\.3, Q2\.\.\.4"):
        frame = psr.read_data(written(tmp_path / "a.csv", text))
    assert frame.iloc[0].to_dict() == {"Progress": 100, "Q1": 1, "Q2...3": 2, "Q2...4": 3}


@pytest.mark.parametrize(
    ("column", "asked"), [("Q 1", "Q.1"), ("2nd try (s)", "X2nd.try..s."), ("a\u0302ge", "âge"), (" x", "x")]
)
def test_a_column_answers_to_its_name_in_r(column, asked):
    frame = pd.DataFrame({column: [1.0, -9.0]})
    frame.attrs = {"variable_labels": {column: "Label"}}
    read = open_source(frame, na_values={column: -9}).read([asked])
    assert (read[asked].count(), read.attrs["variable_labels"]) == (1, {asked: "Label"})


def test_an_exact_name_wins_and_two_near_ones_are_refused():
    frame = pd.DataFrame({"Q 1": [1], "Q.1": [2], "Q 2": [3], "Q-2": [4]})
    assert open_source(frame).read(["Q.1"])["Q.1"].item() == 2
    with pytest.raises(DataError, match="'Q 2' or 'Q-2'"):
        open_source(frame).read(["Q.2"])


def test_a_script_that_reads_its_model_is_told_to_name_that_file(tmp_path):
    script = written(tmp_path / "a.R", 'm <- paste(readLines("scale.lav"), collapse = "\\n")\ncfa(m, d)\n')
    with pytest.raises(ModelError, match=r"scale\.lav"):
        psr.read_model(script)
