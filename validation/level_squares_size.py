"""Coverage and test size of WLSMV at two levels, with ordinal items. It gives the table in docs/levels.md.

python validation/level_squares_size.py [samples]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import pysemrobust as psr

LOADINGS, CUTS = np.array([1.0, 0.8, 0.9, 0.7]), [-0.6, 0.7]
ITEMS = ["y1", "y2", "y3", "y4"]
MODEL = "level: 1\n fw =~ y1 + y2 + y3 + y4\n level: 2\n fb =~ y1 + y2 + y3 + y4"
#: The clusters, their sizes, and the variances of the factor and of the residuals between them.
DESIGNS = [
    (100, (1, 5, 10, 20), 0.4, 0.2),
    (30, (10, 20, 30), 0.4, 0.2),
    (60, (20,), 2.5, 1.0),
    (100, (10,), 0.4, 0.0),
]


def drawn(
    rng: np.random.Generator, clusters: int, sizes: tuple[int, ...], factor: float, rest: float
) -> pd.DataFrame:
    owner = np.repeat(np.arange(clusters), np.resize(sizes, clusters))
    upper = rng.normal(0, factor**0.5, (clusters, 1)) * LOADINGS + rng.normal(0, rest**0.5, (clusters, 4))
    lower = rng.normal(size=(len(owner), 1)) * LOADINGS + rng.normal(size=(len(owner), 4))
    return pd.DataFrame(np.digitize(lower + upper[owner], CUTS), columns=ITEMS).assign(cluster=owner)


def outcome(data: pd.DataFrame, information: str) -> list[float]:
    """Whether the intervals cover each level's loadings and the thresholds, and whether the test rejects."""
    fit = psr.cfa(MODEL, data, cluster="cluster", ordered=True, estimator="WLSMV", information=information)
    table = fit.parameter_estimates().query("se > 0")
    parts = [("=~", 1, LOADINGS[1:]), ("=~", 2, LOADINGS[1:]), ("|", 2, np.tile(CUTS, 4))]
    found = []
    for op, level, true in parts:
        rows = table[(table["op"] == op) & (table["level"] == level)]
        found.append(((rows["ci_lower"] < true) & (true < rows["ci_upper"])).mean())
    return [*found, fit.fit_measures()["pvalue.scaled"] < 0.05]


def main(samples: int) -> None:
    warnings.simplefilter("ignore", psr.SemWarning)
    print("design, information: loadings within, between, thresholds, rejections")
    for design in DESIGNS:
        for information in ("expected", "observed"):
            rng = np.random.default_rng(1)
            found = [outcome(drawn(rng, *design), information) for _ in range(samples)]
            print(design, information, np.mean(found, axis=0).round(3), flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
