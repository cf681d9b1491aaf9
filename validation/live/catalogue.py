"""Fits that must equal lavaan's: a model, the data's name, and options."""

from functools import cache

import numpy as np
import pandas as pd

from tests.samples import EXAMPLES, TWO, data

LABELLED = "visual =~ x1 + a*x2 + b*x3\ntextual =~ x4 + x5 + x6\n"
COVARIATES = "textual =~ x4 + x5 + x6\ntextual ~ c*x1 + ageyr\nx2 ~ d*textual + x1\nindirect := c*d"
OUTCOME = "f =~ x4 + x5 + x6\nx1 ~ f"
BLOCKS = """
group: "Grant-White"
visual =~ x1 + a*x2 + x3 + x9
group: Pasteur
visual =~ x1 + a*x2 + x3 + x9
x2 ~~ x3
"""
CURVE = "i =~ 1*t1 + 1*t2 + 1*t3 + 1*t4\ns =~ 0*t1 + 1*t2 + 2*t3 + 3*t4\ni + s ~ x1"
SCALAR = {"group": "school", "group_equal": ["loadings", "intercepts"]}
BROWNE = ["browne.residual.nt", "browne.residual.nt.model", "browne.residual.adf"]
ORDINAL = {"ordered": True}


@cache
def frame(name):
    """An example's rows. Holzinger and Swineford's get a made-up design."""
    if name == "growth":
        return data("growth.csv")
    if name == "mixed":
        return frame("ordinal").assign(x1=data()["x1"])
    if name == "pupils":
        return pd.read_csv(EXAMPLES.parent / "tests/sample/levels/pupils.csv")
    if name == "paths":
        return data().assign(x5=frame("ordinal")["x5"], x6=frame("ordinal")["x6"])
    if name in ("few", "few ordinal"):
        return data()[:40] if name == "few" else data("ordinal")[:70]
    if name == "empty":
        rows = data("ordinal")
        return rows[(rows["x3"] != 1) | (rows["school"] == "Pasteur")]
    if name == "survey":
        rows, rng = frame("complete"), np.random.default_rng(2)
        replicates = {f"rep{j}": rows["weight"] * rng.exponential(size=len(rows)) for j in range(20)}
        return rows.assign(share=0.2, older=1 * (rows["ageyr"] > 12), **replicates)
    rows = data("holzinger.csv" if name == "complete" else name)
    rng, numbers = np.random.default_rng(1), rows.groupby("school").cumcount()
    return rows.assign(
        weight=rng.uniform(0.5, 2, len(rows)),
        room=rows["school"] + (numbers // 4).astype(str),
        stratum=numbers // 4 % 3,
        pupil=numbers,
        x7=data()["x7"],
    )


def case(model, rows="complete", call="sem", **options):
    return call, model, rows, options


#: In these, lavaan gives the estimates, the standard errors and every test.
WHOLE = {
    **{
        name: case(TWO, estimator=name)
        for name in ["ML", "MLM", "MLMV", "MLMVS", "MLR", "MLF", "GLS", "WLS", "ULS", "DWLS", "ULSM", "WLSMV"]
    },
    **{
        f"groups {name}": case(TWO, estimator=name, **SCALAR)
        for name in ["MLM", "MLR", "GLS", "ULS", "WLSMV"]
    },
    **{f"covariates {name}": case(COVARIATES, estimator=name) for name in ["MLM", "MLR", "GLS", "ULS"]},
    "random covariates": case(COVARIATES, estimator="MLM", fixed_x=False, meanstructure=True),
    "product": case("x4 ~ x1 + x7 + x1:x7\nx5 ~ x4"),
    "saturated": case("x4 ~ x1 + x2", estimator="MLM"),
    "growth": case(CURVE, "growth", "growth", estimator="MLR"),
    "no defaults": case("f =~ 1*x1 + x2 + x3\nf ~~ f\nx1 ~~ e*x1\nx2 ~~ e*x2\nx3 ~~ x3", call="lavaan"),
    "switches": case(TWO, call="cfa", auto_cov_lv_x=False),
    "chained modifiers": case("visual =~ NA*a*x1 + start(0.5)*b*x2 + x3 + x9\nvisual ~~ 1*visual"),
    "effect coding": case(TWO, effect_coding=True, meanstructure=True),
    "standardised": case(TWO, std_lv=True, std_ov=True),
    "linear": case(LABELLED + "a + b == 1.2", estimator="MLM"),
    "nonlinear": case(LABELLED + "a == b^2", estimator="MLR"),
    "inequality": case(LABELLED + "a > 0.8"),
    "bound": case("f =~ x1 + lower(0.8)*x2 + x3 + x9"),
    "row numbers": case("f =~ x1 + x2 + x3 + x9\n.p2. == .p3.\nq := exp(.p4.)"),
    "observed": case(TWO, estimator="MLM", information="observed"),
    "unstructured": case(TWO, estimator="MLM", h1_information="unstructured"),
    "wishart": case(TWO, likelihood="wishart", **SCALAR),
    "mplus": case(TWO, estimator="MLM", mimic="Mplus", group="school"),
    "eqs": case(TWO, estimator="MLM", mimic="EQS"),
    "many tests": case(TWO, test=["scaled.shifted", "yuan.bentler.mplus", "yuan.bentler", *BROWNE]),
    "augmented ML": case(TWO, estimator="MLM", moments="augmented", group="school"),
    "group order": case(TWO, group="school", group_label=["Grant-White", "Pasteur"]),
    "partial": case(TWO, group_partial=["x3 ~ 1"], **SCALAR),
    "blocks": case(BLOCKS, group="school"),
    "weights": case(COVARIATES, sampling_weights="weight"),
    "clusters": case(TWO, cluster="room", **SCALAR),
    "clusters MLM": case(TWO, cluster="room", estimator="MLM"),
    "weighted clusters": case(TWO, cluster="room", sampling_weights="weight"),
    "weighted groups": case(TWO, sampling_weights="weight", **SCALAR),
    "observed outcome": case(OUTCOME),
    "weighted outcome": case(OUTCOME, sampling_weights="weight"),
    "intercepts without means": case(
        "f =~ 1*x1 + x2 + x3 + x9", call="lavaan", auto_var=True, int_ov_free=True
    ),
    "fiml weights": case(TWO, "missing", missing="fiml", sampling_weights="weight", group="school"),
    "fiml clusters": case(TWO, "missing", missing="fiml", cluster="room"),
    "ordinal groups": case(TWO, "ordinal", group="school", **ORDINAL),
    "listwise": case(TWO, "missing", estimator="MLM"),
    "fiml": case(TWO, "missing", missing="fiml"),
    "fiml groups": case(TWO, "missing", missing="fiml", estimator="MLR", **SCALAR),
    "fiml covariates": case(COVARIATES, "missing", missing="fiml.x", estimator="MLR"),
    "ordinal": case(TWO, "ordinal", **ORDINAL),
    "ordinal weights": case(TWO, "ordinal", group="school", sampling_weights="weight", **ORDINAL),
    "ordinal theta": case(TWO, "ordinal", parameterization="theta", estimator="ULSMV", **ORDINAL),
    "ordinal mixed": case("f =~ x4 + x5 + x6 + x1\nf ~ ageyr", "mixed", ordered=["x4", "x5", "x6"]),
    "ordinal thresholds": case(
        "f =~ x2 + x3 + x5 + x6", "ordinal", group="school", group_equal=["thresholds", "loadings"], **ORDINAL
    ),
}

#: What lavaan cannot give: the fit, a word of the reason, and the sections that are still compared.
PARTLY = {
    "strata": (case(TWO, strata="stratum", cluster="room"), "strata", {"estimate", "test"}),
    "subjects": (case(TWO, subject="pupil", **SCALAR), "subject=", {"estimate", "standard error", "test"}),
    "weighted subjects": (
        case(TWO, subject="pupil", sampling_weights="weight", **SCALAR),
        "subject=",
        {"estimate", "test"},
    ),
    "spanning clusters": (case(TWO, cluster="pupil", **SCALAR), "span groups", {"estimate", "test"}),
    "ordinal clusters": (case(TWO, "ordinal", cluster="room", **ORDINAL), "ordinal", {"estimate", "test"}),
    "augmented means": (case(TWO, estimator="MLM", moments="augmented", **SCALAR), "limit", {"estimate"}),
    "nonlinear ULS": (
        case(LABELLED + "a == b^2", estimator="ULS"),
        "nonlinear",
        {"estimate", "standard error"},
    ),
    "theorem": (case(TWO, se="robust.latent"), "robust.latent", {"estimate", "test"}),
    "bootstrap": (
        case(TWO, se="bootstrap", test="bollen.stine", bootstrap=10, seed=1),
        "draws",
        {"estimate", "test"},
    ),
    "LISREL": (case(TWO, mimic="LISREL", estimator="MLM"), "LISREL", {"estimate", "standard error", "test"}),
    "LISREL groups": (case(TWO, mimic="LISREL", **SCALAR), "LISREL", {"estimate", "standard error", "test"}),
    "LISREL augmented": (
        case(TWO, mimic="LISREL", moments="augmented"),
        "LISREL",
        {"estimate", "standard error"},
    ),
    "LISREL ULS": (case(TWO, mimic="LISREL", estimator="ULS"), "LISREL", {"estimate", "test"}),
}
