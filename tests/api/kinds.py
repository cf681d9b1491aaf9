"""Every kind of fit on one small data set, so that any of them can be put together."""

import atexit
import shutil
import tempfile
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pandas as pd

import pysemrobust as psr

ITEMS = [f"x{j}" for j in range(1, 7)]
CLUSTERS = 24
REPLICATES = [f"rep{j}" for j in range(CLUSTERS)]


@cache
def population(subjects=240, clusters=CLUSTERS):
    """Subjects in clusters, in two waves; some leave. `m1` to `m6` mark the gaps of the incomplete kinds."""
    rng = np.random.default_rng(7)
    who = np.tile(np.arange(subjects), 2)
    rows, cl = len(who), who % clusters
    z, w = rng.normal(size=(2, rows))
    f = (
        0.6 * rng.normal(size=subjects)[who]
        + 0.6 * rng.normal(size=rows)
        + 0.6 * rng.normal(size=clusters)[cl]
    )
    h = 0.4 * f + 0.3 * z + 0.2 * z * w + 0.7 * rng.normal(size=rows) + 0.5 * rng.normal(size=clusters)[cl]
    errors = 0.6 * rng.standard_t(8, size=(rows, 6)) + 0.3 * rng.normal(size=(clusters, 6))[cl]
    data = pd.DataFrame(np.repeat([f, h], 3, axis=0).T * [1, 0.8, 0.9, 1, 0.9, 0.7] + errors, columns=ITEMS)
    data = data.assign(
        y=h + rng.normal(size=rows),
        z=z,
        w=w,
        aux=f + rng.normal(size=rows),
        id=who,
        cl=cl,
        st=cl % 2,
        size=40,
    )
    data = data.assign(wave=np.arange(rows) // subjects + 1, g=cl // 2 % 2, many=who // 3 % 16)
    data = data.assign(wt=rng.uniform(0.5, 2, subjects)[who], kind=rng.choice(list("abc"), rows))
    data = data.assign(inside=rng.random(subjects)[who] < 0.85, gap=rng.integers(0, 30, rows))
    replicates = {
        name: data["wt"] * (cl != j) * CLUSTERS / (CLUSTERS - 1) for j, name in enumerate(REPLICATES)
    }
    return data.assign(**replicates)[(data["wave"] == 1) | (rng.random(rows) < 0.85)].reset_index(drop=True)


@dataclass(frozen=True)
class Kind:
    """`traits` change the model or the data."""

    options: dict = field(default_factory=dict)
    traits: frozenset = frozenset()

    def __add__(self, other):
        return Kind(self.options | other.options, self.traits | other.traits)

    def clashes(self, other):
        return any(self.options.get(name, value) != value for name, value in other.options.items())

    def given(self, **options):
        return replace(self, options=self.options | options)

    @property
    def outcome(self):
        return "x4" if "saturated" in self.traits else "y" if "efa" in self.traits else "h"

    def model(self, narrow=False):
        has = self.traits.__contains__
        causes = "z + z:w" if has("product") else "z"
        if "categorical" in self.options:
            causes += " + kind"
        slope = "0*w" if narrow else "a*w"
        lines = ["f =~ x1 + x2 + x3", "h =~ x4 + x5 + x6", f"h ~ f + {causes} + {slope}", "f ~ z"]
        if has("efa"):
            lines = [f"efa('e')*f + efa('e')*h =~ {' + '.join(ITEMS)}", f"y ~ f + h + {causes} + {slope}"]
        elif has("composite"):
            lines[0] = "f <~ 1*x1 + x2 + x3"
        if has("saturated"):
            lines = [f"x4 ~ x1 + {causes} + {slope}", f"x1 ~ {causes} + w"]
        if has("failed"):
            lines.append("x4 ~~ x1" if has("saturated") else "h ~~ NA*h; h =~ NA*x4")
        if has("fixed"):
            lines = ["x1 ~~ 1.5*x1 + 0.4*x4", "x4 ~~ 1.3*x4", "x1 + x4 ~ 0*1"]
        if has("levels"):
            upper = "x1 ~~ x4" if has("saturated") or has("fixed") else "u =~ x1 + x2 + x3 + x4 + x5 + x6"
            lines = ["level: 1", *lines, "level: 2", upper]
        return "\n".join(lines)

    def fit(self, data=None, model=None, call=None, **more):
        data, options = (population() if data is None else data).copy(), self.options | more
        model = model or self.model()
        if "ordinal" in self.traits:
            items = [name for name in ITEMS if name in model]
            data[items] = np.digitize(data[items], [-0.5, 0.5]).astype(float)
            options["ordered"] = items
        if "gaps" in self.traits:
            for j, name in enumerate(ITEMS):
                data.loc[data["gap"] == j, name] = np.nan
        if "imputed" in self.traits:
            donors = [data["x4"].where(data["gap"] != 7 + j, data["x5"]) for j in range(2)]
            data = [data.assign(x4=own) for own in donors]
        elif "moments" in self.traits:
            column = options.pop("group", None)
            names = [name for name in [*ITEMS, "z", "w", "y"] if name in model]
            parts = [part[names] for _, part in data.groupby(column)] if column else [data[names]]
            moments = {"sample_cov": [p.cov() for p in parts], "sample_mean": [p.mean() for p in parts]}
            moments["sample_nobs"] = [len(part) for part in parts]
            data, options = None, options | {k: v if column else v[0] for k, v in moments.items()}
        call = call or (psr.sam if "sam" in self.traits else psr.sem)
        if "chunks" in self.traits and isinstance(data, pd.DataFrame):
            folder = tempfile.mkdtemp()
            atexit.register(shutil.rmtree, folder)
            data.to_csv(f"{folder}/rows.csv", index=False)
            return call(model, f"{folder}/rows.csv", **options, chunk_rows=150)
        return call(model, data, **options)


def kind(*traits, **options):
    return Kind(options, frozenset(traits))


PANEL = kind(group="wave", subject="id")
KINDS = {
    "plain": kind(),
    "product": kind("product"),
    "groups": kind(group="g"),
    "many groups": kind(group="many", group_equal=["loadings", "residuals", "regressions", "lv.variances"]),
    "design": kind(cluster="cl", strata="st", sampling_weights="wt"),
    "weights": kind(sampling_weights="wt"),
    "fpc": kind(cluster="cl", fpc="size"),
    "subpopulation": kind(cluster="cl", subpopulation="inside"),
    "replicates": kind(sampling_weights="wt", replicate_weights=REPLICATES, replicate_type="JK1"),
    "fiml": kind("gaps", missing="fiml"),
    "ordinal": kind("ordinal"),
    "moments": kind("moments"),
    "chunks": kind("chunks"),
    "panel": PANEL,
    "joint panel": PANEL.given(likelihood="full"),
    "weighted panel": PANEL.given(attrition="weights"),
    "levels": kind("levels", cluster="cl"),
    "levels by squares": kind("levels", cluster="cl", estimator="WLSMV"),
    "ordinal levels": kind("levels", "ordinal", "saturated", cluster="cl", estimator="WLSMV"),
    "efa": kind("efa"),
    "composite": kind("composite"),
    "group sizes": kind(group="g", group_w_free=True),
    "sam": kind("sam"),
    "ordinal sam": kind("sam", "ordinal"),
    "efa sam": kind("sam", "efa"),
    "levels sam": kind("sam", "levels", cluster="cl"),
    "auxiliary": kind("gaps", missing="fiml", auxiliary=["aux"]),
    "two stages": kind("gaps", missing="robust.two.stage"),
    "imputed": kind("imputed"),
    "categorical": kind(categorical=["kind"]),
    "conditional": kind(conditional_x=True),
    "correlations": kind(correlation=True),
    "dls": kind(estimator="DLS", estimator_args={"dls_a": 0.8}),
    "bounds": kind(bounds=True),
    "bootstrap": kind(se="bootstrap", bootstrap=6, seed=1),
    "jackknife": kind(se="jackknife", cluster="cl"),
    "small sample": kind(small_sample=True, cluster="cl"),
    "eigenvalues": kind(test=["peba4"]),
    "failed": kind("failed"),
    "saturated": kind("saturated"),
    "fixed": kind("fixed"),
}
