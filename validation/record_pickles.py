"""Store one result of each public kind in tests/api/released, with the numbers that it must give for ever.

Run it from the repository's root with the release to be recorded, and R, installed:

    python validation/record_pickles.py NAME
    python validation/record_pickles.py format_1 corrected     (with the first release)
"""

import gzip
import json
import os
import pickle
import runpy
import sys
import tempfile
import warnings
from pathlib import Path

import pandas as pd

import lavaan_syntax
import pysemrobust as psr

ROOT = Path(__file__).absolute().parent.parent
FOLDER = ROOT / "tests/api/released"
TWO = "visual =~ x1 + a*x2 + b*x3; textual =~ x4 + x5 + x6; ab := a*b"
ITEMS = [f"x{j}" for j in range(1, 7)]


def chunked(pupils):
    """A fit that names its file relative to the working directory, so that it opens on any computer."""
    pupils[ITEMS].to_csv("chunked.csv", index=False)
    restore, (state,) = psr.cfa(TWO, "chunked.csv", chunk_rows=100, estimator="MLM").__reduce__()
    state |= {"data": "chunked.csv", "path": "chunked.csv", "inputs": []}

    class Portable:
        def __reduce__(self):
            return restore, (state,)

    return Portable()


def syntax_error():
    try:
        psr.cfa("f =~ x1 + + x2 ~", pd.DataFrame())
    except psr.ModelSyntaxError as error:
        return error


def things():
    pupils = pd.read_csv(ROOT / "examples/holzinger.csv")
    gaps = pupils.assign(x2=pupils.x2.where(pupils.index % 7 > 0), x5=pupils.x5.where(pupils.index % 9 > 1))
    ranks = pupils[ITEMS].apply(lambda column: pd.qcut(column, 3, labels=False))
    schools = psr.read_data(ROOT / "examples/schools_stratified.dta")
    pupils[ITEMS].cov().to_csv("cov.csv")
    population = psr.Population(
        "f =~ 1*y1 + 0.8*y2 + 0.8*y3 + 0.7*y4; f ~ c(0, 0.25)*1",
        participation={"11": 60, "10": 20, "01": 20},
        wave_correlation={"f": 0.7},
    )
    one, plain = "f =~ y1 + y2 + y3 + y4", psr.cfa(TWO, pupils, estimator="MLM")
    panel = psr.cfa(one, population.draw(1), group_equal="loadings", **population.fit_options)
    factors = "visual =~ x1 + x2 + x3; textual =~ x4 + x5 + x6"
    return {
        "robust": plain,
        "groups": psr.cfa(factors, pupils, estimator="MLR", group="school", group_equal=["loadings"]),
        "fiml": psr.cfa(TWO, gaps, missing="fiml", estimator="MLR"),
        "ordinal": psr.cfa(TWO, ranks, ordered=True),
        "given": psr.cfa(TWO, sample_cov=pupils[ITEMS].cov(), sample_nobs=301),
        "bound": psr.cfa(TWO + "; a > 0.7", pupils),
        "draws": psr.cfa(TWO, pupils, se="bootstrap", test="bollen.stine", bootstrap=20, seed=1),
        "design": psr.sem("api00 ~ ell + meals", schools, strata="stype", sampling_weights="pw"),
        "panel": panel,
        "chunked": chunked(pupils),
        "colliding": psr.cfa(
            "f =~ x3 + read + read.g2 + x4",
            pupils.rename(columns={"x5": "read", "x6": "read.g2"}),
            group="school",
        ),
        "invariance": psr.invariance(factors, pupils, group="school"),
        "audit": panel.robustness(),
        "crosscheck": psr.crosscheck(plain),
        "summary": plain.summary(fit_measures=True),
        "diagram": plain.diagram(),
        "population": population,
        "study": psr.monte_carlo(population, one, replications=3, seed=1),
        "moments": psr.read_moments("cov.csv"),
        "error": syntax_error(),
        "model": lavaan_syntax.parse(TWO),
    }


def corrected():
    """Fits that a later release makes otherwise: they open with their stored waves, or are fitted again."""
    pupils = pd.read_csv(ROOT / "examples/holzinger.csv")[:300]
    ranks = pupils[ITEMS].apply(lambda column: pd.qcut(column, 4, labels=False))
    one = "f =~ x3 + x4 + x5 + x6"

    def panel(*names):
        rows = pupils.assign(id=pupils.index // len(names), wave=list(names) * (300 // len(names)))
        return psr.cfa(one, rows, group="wave", subject="id", group_equal="loadings")

    return {
        "pre and post": panel("pre", "post"),
        "numbered waves": panel("w1", "w2", "w10"),
        "unworded waves": panel("k10", "b", "k9"),
        "marker": psr.cfa(one, pupils, group="school", group_equal="loadings", group_partial="f=~x3"),
        "effect coding": psr.cfa(one, ranks, ordered=True, effect_coding=True),
        "intercept": psr.sem("x4 ~ x1 + a*0", pupils),
        "derived": psr.cfa(f"{one}; x4 ~~ 1*x4 + v*x4; share := 1 - v; half := share/2", ranks, ordered=True),
    }


def record_corrected(target):
    target.mkdir(exist_ok=True)
    found = {}
    for name, fit in corrected().items():
        (target / f"{name.replace(' ', '_')}.pickle.gz").write_bytes(
            gzip.compress(pickle.dumps(fit), mtime=0)
        )
        found[name.replace(" ", "_")] = content(fit)
    write_json(target / "content.json", found)


def write_json(path, found):
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(each)}" for name, each in found.items())
    path.write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", psr.SemWarning)
    content = runpy.run_path(str(FOLDER / "content.py"))["content"]
    (target := FOLDER / sys.argv[1]).mkdir(exist_ok=True)
    if sys.argv[2:] == ["corrected"]:
        sys.exit(record_corrected(target / "corrected"))
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        found = {}
        for name, thing in things().items():
            stored = pickle.dumps(thing)
            (target / f"{name}.pickle.gz").write_bytes(gzip.compress(stored, mtime=0))
            found[name] = content(pickle.loads(stored) if name == "chunked" else thing)
        (target / "chunked.csv.gz").write_bytes(gzip.compress(Path("chunked.csv").read_bytes(), mtime=0))
    write_json(target / "content.json", found)
