"""The benchmark's workloads: factor models of seeded, skewed data."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd


class Workload(NamedTuple):
    factors: int
    indicators: int  # of each factor
    rows: int
    options: dict[str, Any]
    target: int = 0  # times faster than lavaan 0.7-2


INVARIANT = {"group": "g", "group_equal": ["loadings", "intercepts"]}
ORDINAL = {"estimator": "WLSMV", "ordered": True}
WORKLOADS = {
    "small": Workload(3, 3, 300, {"estimator": "MLM"}, 15),
    "wide": Workload(10, 6, 2_000, {"estimator": "MLM"}, 60),
    "wide-mlr": Workload(10, 6, 2_000, {"estimator": "MLR"}, 170),
    "very-wide": Workload(12, 10, 5_000, {"estimator": "MLM"}, 320),
    "groups": Workload(4, 5, 20_000, {"estimator": "MLM", **INVARIANT}, 250),
    "tall": Workload(4, 5, 1_000_000, {"estimator": "MLR"}, 95),
    "bootstrap": Workload(3, 3, 300, {"se": "bootstrap", "bootstrap": 1000}, 95),
    "fiml": Workload(5, 6, 2_000, {"estimator": "MLR", "missing": "fiml"}, 880),
    "fiml-bootstrap": Workload(3, 3, 300, {"missing": "fiml", "se": "bootstrap", "bootstrap": 200}, 80),
    "ordinal": Workload(5, 6, 2_000, ORDINAL, 30),
    "wide-ordinal": Workload(10, 6, 2_000, ORDINAL, 25),
    "levels": Workload(3, 4, 10_000, {"estimator": "MLR", "cluster": "level"}, 200),
    "efa": Workload(5, 6, 2_000, {"estimator": "MLR", "rotation": "geomin"}, 30),
}


def build(
    workload: Workload, groups: int = 20, seed: int | None = None, clusters: int = 500
) -> tuple[str, pd.DataFrame]:
    """The model and the data. The factors correlate 0.3, and every source is a chi-square on 4 df."""
    factors, each, rows, options = workload[:4]
    rng = np.random.default_rng([factors, each, rows] if seed is None else seed)

    def draw(columns: int, count: int = rows) -> Any:
        return (rng.chisquare(4, (count, columns)) - 4) / np.sqrt(8)

    scores = np.sqrt(0.3) * draw(1) + np.sqrt(0.7) * draw(factors)
    values = scores.repeat(each, axis=1) * rng.uniform(0.6, 0.9, factors * each)
    values += 0.6 * draw(factors * each)
    if two_levels := options.get("cluster") == "level":
        unit = np.sort(rng.integers(clusters, size=rows))
        common = draw(factors, clusters) + draw(1, clusters)
        values += 0.25 * (common.repeat(each, axis=1) + draw(factors * each, clusters))[unit]
    if "missing" in options:
        values[rng.random(values.shape) < 0.05] = np.nan
    if "ordered" in options:
        values = 1 + np.digitize(values, [-0.9, -0.3, 0.3, 1.0])
    names = [f"x{j + 1}" for j in range(factors * each)]
    data = pd.DataFrame(values.round(5), columns=names)
    if "group" in options:
        data["g"] = 1 + np.arange(rows) % groups
    lines = [f"f{k + 1} =~ {' + '.join(names[k * each : (k + 1) * each])}\n" for k in range(factors)]
    model = "".join(lines)
    if two_levels:
        return f"level: 1\n{model}level: 2\n{model.replace('f', 'b')}", data.assign(level=unit)
    if "rotation" in options:
        model = " + ".join(f'efa("e")*f{k + 1}' for k in range(factors)) + f" =~ {' + '.join(names)}\n"
    return model, data
