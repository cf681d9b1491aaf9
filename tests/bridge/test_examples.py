"""Every model in examples/ agrees with lavaan, from the command line."""

import os
import subprocess
import sys

import pytest

from pysemrobust.bridge.r.session import r_session
from pysemrobust.bridge.releases import LEVELS, release_of
from pysemrobust.cli import main
from tests.samples import EXAMPLES, data

WAVES = "--group year --subject firm"
EQUAL = "--group-equal loadings,intercepts --group-partial d_wage~1"
RUNS = [
    ("holzinger.lav", "holzinger.dta", ""),
    ("holzinger.lav", "holzinger.sav", "--group school --estimator MLM"),
    ("democracy.lav", "democracy.csv", ""),
    ("growth.lav", "growth.csv", "--call growth"),
    ("growth.lav", "growth.csv", ""),
    ("exam.lav", "exam.csv", "--cluster school --estimator MLR --no-fixed-x"),
    ("fusion.lav", "fusion.csv", "--group sample"),
    ("firms.lav", "firms.dta", WAVES),
    ("firms.lav", "firms.dta", f"{WAVES} {EQUAL}"),
]


def test_no_example_is_left_out():
    assert {model for model, _, _ in RUNS} == {path.name for path in EXAMPLES.glob("*.lav")}


@pytest.mark.r
@pytest.mark.parametrize(("model", "rows", "flags"), RUNS)
def test_the_crosscheck_exits_with_zero(capsys, model, rows, flags):
    status = main(["crosscheck", str(EXAMPLES / model), str(EXAMPLES / rows), *flags.split()])
    printed = capsys.readouterr()
    if model == "exam.lav":
        with r_session() as session:
            if LEVELS in release_of(session.lavaan_version).lacking:
                assert status != 0 and "two levels needs lavaan 0.7-2" in printed.err, printed
                return
    assert status == 0 and printed.out.startswith("Agrees with lavaan"), printed


@pytest.mark.r
def test_accents_in_the_c_locale(tmp_path):
    (tmp_path / "model.lav").write_text("größe =~ é1 + x2 + x3 + x9", encoding="utf-8")
    data().rename(columns={"x1": "é1"}).to_csv(tmp_path / "rows.csv", index=False)
    files = [tmp_path / "model.lav", tmp_path / "rows.csv"]
    command = [sys.executable, "-m", "pysemrobust", "crosscheck", *files]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"LC_ALL": "C"}, cwd=EXAMPLES.parent)
    assert done.returncode == 0, done.stderr
