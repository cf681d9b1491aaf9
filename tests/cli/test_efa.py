import io
import json
from pathlib import Path

import pandas as pd
import pytest

from pysemrobust.cli import main

DATA = str(Path(__file__).parents[2] / "examples" / "holzinger.csv")
EFA = ["efa", DATA, "--ov-names", "x1,x2,x3,x4,x5,x6", "--nfactors", "1:2", "--rotation", "oblimin"]


@pytest.fixture
def run(capsys):
    return lambda *arguments: (main([*EFA, *arguments]), *capsys.readouterr())


def test_text_and_plot(run, tmp_path):
    pytest.importorskip("matplotlib")
    status, out, _ = run("--scree", str(tmp_path / "scree.svg"), "--cutoff", "0.4")
    assert status == 0 and "It suggests 2 factors" in out and "f1 =~ x3 + x1 + x2\n" in out
    assert b"<svg" in (tmp_path / "scree.svg").read_bytes()


def test_json_and_csv_hold_the_same_loadings(run):
    loadings = pd.DataFrame(json.loads(run("--format", "json")[1])["solutions"][1]["loadings"])
    table = pd.read_csv(io.StringIO(run("--format", "csv")[1])).query("nfactors == 2")
    pd.testing.assert_frame_equal(table[loadings.columns].reset_index(drop=True), loadings)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--nfactors", "two"], "--nfactors takes numbers"),
        (["--nfactors", "3:1"], "a rising range"),
        (["--nfactors", "0"], "numbers from 1"),
        (["--nfactors", "4"], "--nfactors 4 is too many"),
        (["--scree", "scree.txt"], "must end in .png"),
        (["--rotation-args", "geomin_epsilon=0.1"], "makes no use of"),
    ],
)
def test_bad_input(run, flags, message):
    status, _, err = run(*flags)
    assert status == 2 and message in err
