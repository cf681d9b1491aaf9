"""Fits of many shapes, for the tests of diagrams and of the HTML report."""

from functools import cache
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from pysemrobust.api.fitting import fit_model

EXAMPLES = Path(__file__).parents[2] / "examples"
THREE = (EXAMPLES / "holzinger.lav").read_text()
GROWTH = (EXAMPLES / "growth.lav").read_text()
PUPILS, COUNTRIES, WAVES = (EXAMPLES / name for name in ("holzinger.dta", "democracy.csv", "growth.csv"))


def items(factors, each):
    """A model of correlated factors, and data from it."""
    rng = np.random.default_rng(1)
    scores = rng.normal(size=(400, factors)) + 0.7 * rng.normal(size=(400, 1))
    values = np.repeat(scores, each, axis=1) + rng.normal(size=(400, factors * each))
    names = [f"item{j + 1}" for j in range(factors * each)]
    lines = [f"f{k + 1} =~ " + " + ".join(names[k * each : (k + 1) * each]) for k in range(factors)]
    return "\n".join(lines), pd.DataFrame(values, columns=names)


def ordinal():
    frame = pd.read_csv(EXAMPLES / "holzinger.csv")
    return frame.assign(**{f"x{j}": pd.qcut(frame[f"x{j}"], 3, labels=False) for j in range(1, 7)})


def structural():
    model, data = items(5, 3)
    return model + "\nf3 ~ f1 + f2\nf4 ~ f1 + f3\nf5 ~ f2 + f3 + f4", data


def incomplete():
    frame = pd.read_csv(EXAMPLES / "holzinger.csv")
    return frame.assign(x1=frame["x1"].mask(frame.index % 7 == 0), x5=frame["x5"].mask(frame.index % 5 == 1))


def moments():
    return {
        "sample_cov": pd.read_csv(EXAMPLES / "holzinger.csv").filter(regex="^x").cov(),
        "sample_nobs": 301,
    }


def hostile():
    """Markup and Graphviz's escapes in the groups' names, the labels and the model's comments."""
    frame = pd.read_csv(EXAMPLES / "holzinger.csv").rename(columns={"x1": "größe", "x2": "語彙"})
    frame["school"] = np.where(frame["school"] == "Pasteur", *HOSTILE)
    frame.attrs["variable_labels"] = {"größe": HOSTILE[0], "x3": HOSTILE[1], "x4": "long" * 60}
    return f"node =~ größe + 語彙 + x3 + x4 # </pre>{HOSTILE[0]}", frame


HOSTILE = ('<script>alert("x")</script> &amp; {{ 7 * 7 }}', '"><img src=x onerror=y> \\N \x00\x1b ]]> \\')
GENERAL = "g =~ " + " + ".join(f"item{j}" for j in range(1, 10))
MODELS = {
    "three factors": lambda: ("cfa", THREE, PUPILS, {}),
    "democracy": lambda: ("sem", EXAMPLES / "democracy.lav", COUNTRIES, {}),
    "growth": lambda: ("growth", GROWTH, WAVES, {}),
    "growth with covariates": lambda: (
        "growth",
        GROWTH + "i + s ~ x1 + x2\nt1 ~ c1\nt2 ~ c2\nt3 ~ c3\nt4 ~ c4",
        WAVES,
        {},
    ),
    "mediation": lambda: ("sem", "x4 ~ x1\nx7 ~ x4 + x1", PUPILS, {}),
    "paths": lambda: (
        "sem",
        "x4 + x1 ~ ageyr + sex + grade\nx9 ~ x4 + x1 + ageyr + sex\nx4 ~~ x1",
        PUPILS,
        {},
    ),
    "two groups": lambda: (
        "cfa",
        THREE,
        PUPILS,
        {"group": "school", "group_equal": ["loadings", "intercepts"]},
    ),
    "second order": lambda: ("cfa", THREE + "g =~ visual + textual + speed", PUPILS, {}),
    "feedback": lambda: ("sem", "y1 ~ y5 + y2\ny5 ~ y1 + x1\ny1 ~~ y5", COUNTRIES, {}),
    "ordinal": lambda: ("cfa", THREE, ordinal(), {"ordered": [f"x{j}" for j in range(1, 7)]}),
    "thirty indicators": lambda: ("cfa", *items(5, 6), {}),
    "bifactor": lambda: ("cfa", items(3, 3)[0] + "\n" + GENERAL, items(3, 3)[1], {"orthogonal": True}),
    "mimic": lambda: ("sem", THREE + "visual =~ x9\nvisual + textual + speed ~ ageyr + sex", PUPILS, {}),
    "structural": lambda: ("sem", *structural(), {}),
    "democracy with means": lambda: ("sem", EXAMPLES / "democracy.lav", COUNTRIES, {"meanstructure": True}),
    "robust": lambda: ("cfa", THREE, PUPILS, {"estimator": "MLM"}),
    "fiml": lambda: ("cfa", THREE, incomplete(), {"missing": "fiml"}),
    "moments": lambda: ("cfa", THREE, None, moments()),
    "survey": lambda: (
        "sem",
        "api00 ~ b*meals\nmeals ~ a*ell\nindirect := a*b",
        EXAMPLES / "schools_clustered.dta",
        {"cluster": "dnum", "sampling_weights": "pw"},
    ),
    "panel": lambda: (
        "sem",
        "f =~ d_emp + d_capital + d_output",
        EXAMPLES / "firms.dta",
        {"group": "year", "group_label": [1979, 1980, 1981], "subject": "firm", "group_equal": "loadings"},
    ),
    "different groups": lambda: (
        "sem",
        "group: 1\nf =~ x1 + x2 + x3 + x4\ngroup: 2\nf =~ x6 + x2 + x3",
        PUPILS,
        {"group": "school"},
    ),
    "hostile": lambda: ("cfa", *hostile(), {"group": "school"}),
    "unidentified": lambda: ("cfa", THREE + "visual =~ NA*x1", PUPILS, {}),
    "unconverged": lambda: ("cfa", THREE, PUPILS, {"max_iterations": 1}),
    "improper": lambda: ("cfa", "f =~ x1 + x2 + x3\nx1 ~~ -0.1*x1", PUPILS, {}),
}


@cache
def fitted(name):
    return fit_model(*MODELS[name]())


def cross_lagged(series="xy", waves=4, more=""):
    """A random-intercept cross-lagged model, fitted to data that are drawn from one."""
    rng, n, times = np.random.default_rng(1), 500, range(1, waves + 1)
    traits = rng.normal(size=(n, len(series))) + 0.6 * rng.normal(size=(n, 1))
    frame, within, lines = pd.DataFrame({"age": traits[:, 0] + rng.normal(size=n)}), 0 * traits, [more]
    for t in times:
        shocks = rng.normal(size=traits.shape) + 0.5 * rng.normal(size=(n, 1))
        within = 0.25 * within + 0.1 * within.sum(axis=1, keepdims=True) + shocks
        frame[[f"{name}{t}" for name in series]] = traits + within
        lines += [f"w{name}{t} =~ 1*{name}{t}; w{name}{t} ~~ w{name}{t}" for name in series]
        lines += [f"w{a}{t} ~ w{b}{t - 1}" for a in series for b in series if t > 1]
        lines += [f"w{a}{t} ~~ w{b}{t}" for a, b in combinations(series, 2)]
    lines += [f"RI{name} =~ {' + '.join(f'1*{name}{t}' for t in times)}" for name in series]
    lines += [f"RI{a} ~~ RI{b}" for a in series for b in series if a <= b]
    return fit_model("lavaan", "\n".join(lines), frame, {"meanstructure": True, "int_ov_free": True})
