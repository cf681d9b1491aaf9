"""Check by simulation what lavaan cannot: python -m validation.designs

The bootstrap of clusters, strata and subjects; the Bollen-Stine test; and ordinal data under those designs.
Each stands beside the naive analysis of the same samples. The data are made here, with numpy alone.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

import pysemrobust as psr
from pysemrobust.core.arrays import Floats, Ints
from pysemrobust.core.parallel import run_tasks

Sampler = Callable[[np.random.Generator], pd.DataFrame]

ITEMS = [f"y{j}" for j in range(1, 7)]
LOADING, SLOPE, CHANGE = 0.75, 0.5, 0.3
CUTS = (-0.5, 0.5)
MODEL = "f =~ y1 + loading*y2 + y3; g =~ y4 + y5 + y6; g ~ slope*f"
PANEL = "f =~ y1 + c(loading, loading)*y2 + y3; g =~ y4 + y5 + y6; g ~ c(s1, s2)*f; slope_change := s2 - s1"


def _items(parts: Floats, shift: Floats | float = 0.0) -> pd.DataFrame:
    """Six items and their two factors have unit variance, if the eight parts do. `shift` moves the first."""
    first = parts[:, 0] + shift
    second = SLOPE * first + np.sqrt(1 - SLOPE**2) * parts[:, 1]
    factors = np.repeat(np.column_stack([first, second]), 3, axis=1)
    return pd.DataFrame(LOADING * factors + np.sqrt(1 - LOADING**2) * parts[:, 2:], columns=ITEMS)


def _shared(rng: np.random.Generator, unit: Ints, share: float) -> Floats:
    """Standard normal parts, of whose variance the rows of a unit share some."""
    common = rng.standard_normal((unit.max() + 1, 8))[unit]
    parts: Floats = np.sqrt(share) * common + np.sqrt(1 - share) * rng.standard_normal((len(unit), 8))
    return parts


def clusters(rng: np.random.Generator) -> pd.DataFrame:
    """100 clusters of 3 to 13 rows, with an intraclass correlation of 0.4."""
    unit = np.repeat(np.arange(100), rng.integers(3, 14, 100))
    return _items(_shared(rng, unit, 0.4)).assign(unit=unit)


def strata(rng: np.random.Generator) -> pd.DataFrame:
    """50 strata of two clusters of 8 rows. Their fixed means hold 30% of the first factor's variance."""
    unit = np.repeat(np.arange(100), 8)
    means = ndtri((np.arange(50) + 0.5) / 50)
    parts = _shared(rng, unit, 0.4)
    parts[:, 0] = np.sqrt(0.7) * parts[:, 0] + np.sqrt(0.3) * (means / means.std())[unit // 2]
    return _items(parts).assign(unit=unit, stratum=unit // 2)


def panel(rng: np.random.Generator) -> pd.DataFrame:
    """400 subjects, seen in each of two waves with probability 0.9. All parts correlate 0.8 over time."""
    unit, wave = np.tile(np.arange(400), 2), np.repeat([1, 2], 400)
    data = _items(_shared(rng, unit, 0.8), CHANGE * (wave == 2)).assign(unit=unit, wave=wave)
    return data[rng.random(800) < 0.9]


def heavy_tails(rng: np.random.Generator) -> pd.DataFrame:
    """400 rows, each with one random scale for all its parts, which gives them a kurtosis of 5."""
    return _items(rng.standard_normal((400, 8)) * np.sqrt(rng.gamma(1.5, 1 / 1.5, (400, 1))))


def incomplete(rng: np.random.Generator) -> pd.DataFrame:
    """Heavy tails, with y4 missing in a fifth of the rows and y2 in another, completely at random."""
    data = heavy_tails(rng)
    for item in ("y2", "y4"):
        data.loc[rng.random(len(data)) < 0.2, item] = np.nan
    return data


def _cut(sampler: Sampler, rng: np.random.Generator) -> pd.DataFrame:
    data = sampler(rng)
    return data.assign(**{item: np.digitize(data[item], CUTS) for item in ITEMS})


@dataclass(frozen=True)
class Study:
    """`truth` is by label. `naive` and `designed` are two analyses' options; `test` names their tests."""

    name: str
    sampler: Sampler
    model: str
    truth: Mapping[str, float]
    naive: Mapping[str, Any]
    designed: Mapping[str, Any]
    test: tuple[str, str] | None = None
    replications: int = 400


_TRUTH = {"loading": 1.0, "slope": SLOPE}
_MEAN = (f"{MODEL}; y1 ~ mean*1", _TRUTH | {"mean": 0.0})
_CUT = (f"{MODEL}; y1 | threshold*t1 + t2", _TRUTH | {"threshold": CUTS[0]})
_WAVES = (
    f"{PANEL}; f ~ c(0, mean_change)*1",
    {"loading": 1.0, "slope_change": 0.0, "mean_change": LOADING * CHANGE},
)
_CUT_WAVES = (f"{_WAVES[0]}; {' + '.join(ITEMS)} ~ c(0, 0)*1", _WAVES[1])
_CLUSTERS, _STRATA = {"cluster": "unit"}, {"cluster": "unit", "strata": "stratum"}
_SUBJECTS = {"subject": "unit"}
_BOOT = {"se": "bootstrap", "bootstrap": 199}
_STINE = {"test": "bollen.stine", "se": "none", "bootstrap": 99}
_EQUAL = {"group": "wave", "group_equal": ["loadings", "intercepts"]}
_CUTS_EQUAL = {"group": "wave", "group_equal": ["loadings", "thresholds"], "ordered": True}
_ORDERED = {"ordered": True}
_EXACT, _SHIFTED = ("standard", "bollen.stine"), ("scaled.shifted", "scaled.shifted")
_FIML = {"missing": "fiml"}

STUDIES = {
    "bootstrap": [
        Study("clusters", clusters, *_MEAN, _BOOT, _BOOT | _CLUSTERS),
        Study("clusters in strata", strata, *_MEAN, _BOOT, _BOOT | _STRATA),
        Study("subjects", panel, *_WAVES, _BOOT | _EQUAL, _BOOT | _EQUAL | _SUBJECTS),
    ],
    "bollen-stine": [
        Study("heavy tails", heavy_tails, MODEL, {}, {}, _STINE, _EXACT),
        Study("clusters", clusters, MODEL, {}, {}, _STINE | _CLUSTERS, _EXACT),
        Study("clusters in strata", strata, MODEL, {}, {}, _STINE | _STRATA, _EXACT),
        Study("subjects", panel, _WAVES[0], {}, _EQUAL, _STINE | _EQUAL | _SUBJECTS, _EXACT),
        Study("FIML", incomplete, MODEL, {}, _FIML, _STINE | _FIML | {"bootstrap": 39}, _EXACT, 150),
    ],
    "ordinal": [
        Study("clusters", partial(_cut, clusters), *_CUT, _ORDERED, _ORDERED | _CLUSTERS, _SHIFTED),
        Study("clusters in strata", partial(_cut, strata), *_CUT, _ORDERED, _ORDERED | _STRATA, _SHIFTED),
        Study("subjects", partial(_cut, panel), *_CUT_WAVES, _CUTS_EQUAL, _CUTS_EQUAL | _SUBJECTS, _SHIFTED),
    ],
}


def _replicate(study: Study, seed: int, number: int) -> list[dict[str, Any]]:
    rng = np.random.default_rng([seed, number])
    data, records = study.sampler(rng), []
    for side, (analysis, options) in enumerate((("naive", study.naive), ("designed", study.designed))):
        seeded = (
            {"seed": int(rng.integers(2**31)), "n_jobs": 1, "progress": False}
            if "bootstrap" in options
            else {}
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", psr.SemWarning)
            fit = psr.sem(study.model, data, **{**options, **seeded})
            table = fit.parameter_estimates().drop_duplicates("label").set_index("label")
        for label, true in study.truth.items():
            est, se, lower, upper = table.loc[label, ["est", "se", "ci_lower", "ci_upper"]]
            records.append(
                {"analysis": analysis, "of": label, "est": est, "se": se, "hit": lower <= true <= upper}
            )
        if study.test:
            pvalue = fit.tests()["pvalue"][study.test[side]]
            records.append({"analysis": analysis, "of": "test", "est": pvalue, "hit": pvalue < 0.05})
    return records


def run(study: Study, replications: int, seed: int = 0, n_jobs: int = 1) -> pd.DataFrame:
    """By parameter and analysis: the mean standard error over the estimates' standard deviation (`ratio`),
    and the percentage of 95% intervals that cover or of tests that reject at 5% (`rate`), with their errors.
    """
    found = run_tasks(
        partial(_replicate, study, seed),
        range(replications),
        n_jobs=n_jobs,
        progress=None,
        description=study.name,
    )
    records = pd.DataFrame(
        [record for own in found for record in own], columns=["analysis", "of", "est", "se", "hit"]
    )
    rows = {}
    for key, own in records.groupby(["of", "analysis"], sort=False):
        # The ratio's error is by the delta method, from each replication's influence on its logarithm.
        squares, rate = (own["est"] - own["est"].mean()) ** 2, own["hit"].mean()
        ratio, influence = (
            own["se"].mean() / own["est"].std(),
            own["se"] / own["se"].mean() - squares / squares.mean() / 2,
        )
        rows[key] = {
            "ratio": ratio,
            "ratio_error": ratio * influence.sem(),
            "rate": 100 * rate,
            "rate_error": 100 * np.sqrt(rate * (1 - rate) / len(own)),
            "failed": int(own["est"].isna().sum()),
        }
    return pd.DataFrame(rows).T


def _lines(study: Study, table: pd.DataFrame) -> list[str]:
    lines = []
    for label in dict.fromkeys(table.index.get_level_values(0)):
        own = table.loc[label]
        cells = [
            f"{a:.2f} ± {b:.2f}" if np.isfinite(a) else ""
            for a, b in own[["ratio", "ratio_error"]].to_numpy()
        ]
        cells += [f"{a:.1f} ± {b:.1f}" for a, b in own[["rate", "rate_error"]].to_numpy()]
        lines.append(f"| {study.name} | {label.replace('_', ' ')} | {' | '.join(cells)} |")
    return lines


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m validation.designs", description=__doc__)
    parser.add_argument("--part", choices=STUDIES, action="append", help="only this part")
    parser.add_argument("--effort", type=float, default=1, help="a multiple of the usual replications")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args(argv)
    start, failed = time.perf_counter(), 0
    for part in arguments.part or STUDIES:
        print(f"\n{part}\n\n| sample | of | SE/SD, naive | SE/SD, by design | %, naive | %, by design |")
        print("| --- " * 6 + "|")
        for study in STUDIES[part]:
            replications = max(round(arguments.effort * study.replications), 5)
            table = run(study, replications, arguments.seed, arguments.jobs)
            failed += int(table["failed"].sum())
            print("\n".join(_lines(study, table)), flush=True)
    print(f"\n{failed} results were undefined. {time.perf_counter() - start:.0f} s.")


if __name__ == "__main__":
    main()
