"""A fit of each further kind: two levels, rotations, composites, two steps, missing data and designs."""

import numpy as np

from tests.samples import THREE, TWO
from validation.live.catalogue import ORDINAL, SCALAR, case

LEVELS = "level: 1\nfw =~ y1 + y2 + y3 + y4\nlevel: 2\nfb =~ y1 + y2 + y3 + y4\n"
SLOPES = (
    "level: within\nfw =~ y1 + a*y2 + y3\nfw ~ x\nlevel: between\nfb =~ y1 + b*y2 + y3\nfb ~ w\nd := a - b"
)
EFA = 'efa("e")*f1 + efa("e")*f2 =~ x1 + x2 + x3 + x4 + x5 + x6\n'
EFA3 = 'efa("e")*f1 + efa("e")*f2 + efa("e")*f3 =~ x1 + x2 + x3 + x4 + x5 + x6 + x7 + x8 + x9\n'
ESEM = EFA + "speed =~ x7 + x8 + x9\nspeed ~ a*f1 + b*f2\ngap := a - b"
TARGET = np.kron(np.eye(2), np.ones((3, 1)))
COMPOSITE = "c <~ x1 + x2 + x3\nf =~ x4 + x5 + x6\ng =~ x7 + x8 + x9\nf + g ~ c"
PATHS = THREE + "speed ~ textual\ntextual ~ visual"
ITEMS = TWO + "textual ~ visual"
MIMIC = TWO + "textual ~ visual + ageyr\nvisual ~ sex"
HEYWOOD = "f =~ x1 + x2 + x3\ng =~ x7 + x8 + x9"
ONE = "f =~ x1 + x2 + x3 + x9"
SCHOOLS = {"cluster": "school"}
AUXILIARY = {"auxiliary": ["x7", "x9"]}
PANEL = {"subject": "pupil", **SCALAR}

KINDS = {
    "levels": case(LEVELS, "pupils", estimator="MLR", **SCHOOLS),
    "levels covariates": case(SLOPES, "pupils", **SCHOOLS),
    "levels off centre": case(SLOPES.replace("~ x", "~ m"), "pupils", estimator="MLR", **SCHOOLS),
    "levels groups": case(LEVELS, "pupils", group="g", group_equal="loadings", **SCHOOLS),
    "levels fiml": case(LEVELS.replace("y1", "u1"), "pupils", missing="fiml", **SCHOOLS),
    "levels small": case(LEVELS, "pupils", small_sample=True, **SCHOOLS),
    "levels strata": case(LEVELS, "pupils", strata="g", **SCHOOLS),
    "levels wlsmv": case(SLOPES, "pupils", estimator="WLSMV", **SCHOOLS),
    "levels conditional": case(SLOPES, "pupils", conditional_x=True, **SCHOOLS),
    "levels boundary": case(LEVELS.replace("y4", "flat"), "pupils", **SCHOOLS),
    "levels bounds": case(LEVELS.replace("y4", "flat"), "pupils", bounds="pos.var", **SCHOOLS),
    "efa": case(EFA),
    "esem": case(ESEM, estimator="MLR", rotation="oblimin"),
    "efa varimax": case(EFA, rotation="varimax", bounds="pos.var"),
    "efa promax": case(EFA, rotation="promax"),
    "efa delta": case(EFA, rotation_se="delta", rotation_args={"geomin_epsilon": 0.01}),
    "efa target": case(EFA, rotation="target", rotation_args={"target": TARGET}),
    "efa target block": case(EFA, rotation="target.strict", rotation_args={"target": {"e": -0.7 * TARGET}}),
    "efa bifactor": case(EFA3, rotation="bigeomin", rotation_args={"orthogonal": True}),
    "efa fiml": case(EFA, "missing", missing="fiml"),
    "efa groups": case(EFA, **SCALAR),
    "efa ordinal": case(EFA, "ordinal", **ORDINAL),
    "efa ordinal covariate": case(EFA + "f1 + f2 ~ ageyr", "ordinal", **ORDINAL),
    "composites": case(COMPOSITE),
    "composites levels": case(
        "level: 1\nc <~ y1 + y2\ny3 + y4 ~ c\nlevel: 2\nfb =~ y1 + y2 + y3 + y4", "pupils", **SCHOOLS
    ),
    "composites of old": case("c <~ x4 + x5 + x6\nc =~ x1 + x2 + x3", composites=False),
    "group sizes": case(ONE + "\ngroup % c(a, b)*w\nshare := exp(a)/(exp(a) + exp(b))", group="school"),
    "composites MLM": case(COMPOSITE, estimator="MLM"),
    "composites groups": case("c <~ x1 + x2\nx4 + x5 ~ c", group="school", composites_cov="free"),
    "composites fiml": case(COMPOSITE, "missing", missing="fiml", composites_cov="free"),
    "composites chain": case("c <~ x1 + x2 + x3\nk <~ x4 + x5\nk ~ c\nx9 ~ k + c", meanstructure=True),
    "sam": case(PATHS, call="sam"),
    "sam global": case(PATHS + " + ageyr", call="sam", sam_method="global"),
    "sam MLR": case(PATHS, call="sam", estimator="MLR"),
    "sam unit": case(PATHS, call="sam", std_lv=True, mm_list=["visual+speed", "textual"]),
    "sam groups": case(PATHS + " + ageyr", call="sam", **SCALAR),
    "sam fiml": case(PATHS, "missing", call="sam", missing="fiml"),
    "sam clusters": case(PATHS, call="sam", cluster="room"),
    "sam weights": case(PATHS, call="sam", sampling_weights="weight"),
    "sam product": case(THREE + "speed ~ visual + textual + visual:textual", call="sam"),
    "sam square": case(
        THREE + "textual ~ visual; speed ~ visual + textual + ageyr + textual:textual + visual:ageyr",
        call="sam",
    ),
    "sam ordinal": case(ITEMS, "ordinal", call="sam", **ORDINAL),
    "sam ordinal blocks": case(ITEMS, "ordinal", call="sam", mm_list=["visual+textual"], **ORDINAL),
    "sam ordinal covariate": case(ITEMS + " + ageyr", "ordinal", call="sam", **ORDINAL),
    "sam ordinal global": case(ITEMS + " + ageyr", "ordinal", call="sam", sam_method="global", **ORDINAL),
    "sam ordinal groups": case(ITEMS, "ordinal", call="sam", group="school", **ORDINAL),
    "sam outcome": case("f =~ x1 + x2 + x3; x4 ~ f; x5 ~ x4", "ordinal", call="sam", ordered=True),
    "sam aside": case(TWO + "x9 ~ textual", call="sam"),
    "sam GLS": case(PATHS, call="sam", estimator="GLS", sam_method="global"),
    "sam DWLS": case(ONE + "; x4 ~ f", call="sam", estimator="DWLS", sam_method="global"),
    "sam conditional": case(PATHS + " + ageyr", call="sam", conditional_x=True),
    "sam efa": case(ESEM, call="sam"),
    "sam efa global": case(ESEM, call="sam", sam_method="global"),
    "sam levels": case(SLOPES, "pupils", call="sam", **SCHOOLS),
    "sam levels global": case(SLOPES, "pupils", call="sam", sam_method="global", **SCHOOLS),
    "sam predictor": case(PATHS + "; speed ~ x1", call="sam"),
    "sam predictor global": case(PATHS + "; speed ~ x1", call="sam", sam_method="global", meanstructure=True),
    "sam fsr": case(PATHS, call="sam", sam_method="fsr"),
    "sam settings": case(
        PATHS,
        call="sam",
        local_options={"m_method": "GLS", "alpha_correction": 4},
        mm_args={"bounds": "none"},
        struc_args={"estimator": "GLS"},
    ),
    "auxiliary": case(TWO, "missing", missing="fiml", estimator="MLR", **AUXILIARY, **SCALAR),
    "auxiliary covariates": case(MIMIC, "missing", missing="fiml", **AUXILIARY),
    "two stages": case(TWO, "missing", missing="two.stage", **SCALAR),
    "two stages robust": case(TWO, "missing", missing="robust.two.stage", **AUXILIARY),
    "two stages covariates": case(MIMIC, "missing", missing="robust.two.stage", **AUXILIARY),
    "two stages ULS": case(TWO, "missing", missing="robust.two.stage", estimator="ULS"),
    "two stages clusters": case(TWO, "missing", missing="robust.two.stage", cluster="room"),
    "conditional": case(MIMIC, conditional_x=True, estimator="MLM"),
    "conditional fiml": case(MIMIC, "missing", conditional_x=True, missing="fiml"),
    "correlations": case(MIMIC, correlation=True, estimator="WLS"),
    "correlations groups": case(TWO, correlation=True, group="school", group_equal="loadings"),
    "correlations some": case(TWO, correlation=["x1", "x5"], test="browne.residual.nt"),
    "correlations fixed": case(MIMIC, correlation=True, fixed_x=True),
    "dls": case(THREE, estimator="DLS"),
    "dls mixed": case(MIMIC, estimator="DLS", estimator_args={"dls_a": 0.6}, test="scaled.shifted"),
    "bounds": case(HEYWOOD, "few", bounds="pos.var"),
    "bounds standard": case(HEYWOOD, "few", bounds="standard"),
    "constraints": case(
        "f =~ x1 + a*x2 + b*x3 + x4", start="simple", constraints="a == 2*b; d := ifelse(a > b, a - b, 0)"
    ),
    "own bounds": case(HEYWOOD, "few", optim_bounds={"lower": "ov.var", "lower_factor": 1.01}, rstarts=2),
    "ridge": case(MIMIC, ridge=True, ridge_constant=0.05),
    "order": case("f =~ x9 + x3 + x1 + x2", ov_order="data", estimator="ULS"),
    "monte carlo": case("f =~ x1 + a*x2 + b*x3 + x9; d := a*b", se_def="monte.carlo"),
    "marker": case(TWO, marker_int_zero=True, **SCALAR),
    "covarying": case(TWO + "x7 ~ visual + textual + ageyr", auto_cov_x=True),
    "information h1": case(TWO, estimator="MLR", observed_information="h1"),
    "empty cell": case(TWO, "empty", allow_empty_cell=True, group="school", **ORDINAL),
    "uneven groups": case(
        "f =~ x1 + x2 + x3 + x4", "empty", allow_empty_cell=True, group="school", ordered=True
    ),
    "zero cells": case(TWO, "few ordinal", zero_add=[0.5, 0.5], zero_keep_margins=False, **ORDINAL),
    "ordinal effects": case(TWO, "ordinal", effect_coding="loadings", **ORDINAL),
    "ordinal paths": case("x4 ~ x1 + x2; x5 ~ x4 + x1; x6 ~ x5 + x4 + x1", "paths", ordered=["x5", "x6"]),
    "ordinal paths theta": case(
        "x4 ~ x1 + x2; x5 ~ x4 + x1; x6 ~ x5 + x4 + x1",
        "paths",
        ordered=["x5", "x6"],
        parameterization="theta",
    ),
    "nominal": case(ONE + "\nf ~ stratum", categorical="stratum"),
    "eigenvalues": case(TWO, test=["peba4", "pols2_rls", "pall_ug", "all_ug_rls", "sb_ug"]),
    "eigenvalues poor": case(THREE, test=["peba4", "all"], estimator="MLM"),
    "eigenvalues covariates": case(MIMIC, test=["peba4", "peba4_ug_rls"]),
    "eigenvalues weights": case(TWO, test=["peba4"], sampling_weights="weight"),
    "eigenvalues ordinal": case(TWO, "ordinal", test=["peba4"], **ORDINAL),
    "eigenvalues fiml": case(TWO, "missing", test=["peba4"], missing="fiml"),
    "corrected": case(TWO, test=["scaled.shifted.corrected", "mean.var.adjusted.corrected"]),
    "scaled RLS": case(TWO, estimator="MLM", scaled_test="rls"),
    "standard RLS": case(TWO, standard_test="rls"),
    "unbiased": case(TWO, estimator="MLMV", gamma_unbiased=True, meanstructure=True),
    "unbiased covariates": case(MIMIC, estimator="MLM", gamma_unbiased=True),
    "small": case(TWO, small_sample=True),
    "small clusters": case(TWO, small_sample=True, cluster="room"),
    "jackknife": case(TWO, "ordinal", se="jackknife", **ORDINAL),
    "flips": case(TWO, test="sign.flip"),
    "replicates": case(
        TWO, "survey", sampling_weights="weight", replicate_weights="rep*", replicate_type="bootstrap"
    ),
    "fpc": case(TWO, "survey", fpc="share"),
    "subpopulation": case(TWO, "survey", subpopulation="older", sampling_weights="weight"),
    "subpopulation clusters": case(TWO, "survey", subpopulation="older", cluster="room", group="school"),
    "attrition": case(ONE, attrition="weights", **PANEL),
    "attrition fiml": case(ONE, "missing", attrition="weights", missing="fiml", **PANEL),
    "full": case(ONE + "\nf ~ ageyr", likelihood="full", **PANEL),
}
