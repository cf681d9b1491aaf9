"""No option is ignored: set in turn, in several kinds of fit, each changes the result, warns or is refused.

A switch is tried both ways, and a choice at each of its words; one of those is the default, and may leave the
fit as it was. Any other option needs a value in SAMPLES. The true no-ops are listed, with their reasons.
"""

from functools import cache

import numpy as np
import pytest

import pysemrobust as psr
from pysemrobust.options.table import OPTIONS, SECTIONS
from tests.samples import EXAMPLES, data, quiet

ITEMS = ["x1", "x2", "x3", "x4", "x5", "x6"]
ONE = "f =~ x1 + x2 + x3 + x4"
TWO = "f =~ x1 + x2 + x3; g =~ x4 + x5 + x6"
#: With something for every switch: two factors of each sort, a sole indicator, a covariate and two outcomes.
PATHS = "f =~ x1 + x2 + x3; s =~ x7; g =~ x4 + x5 + x6; h =~ x8 + x9; g + h ~ f + s + ageyr"
COVARIANCES = data()[ITEMS].cov()
#: The model, the data and the options of each kind of fit.
KINDS = {
    "paths": (PATHS, "complete", {"meanstructure": True}),
    "groups": (TWO, "complete", {"group": "school", "group_equal": "loadings", "estimator": "MLM"}),
    "fiml": (TWO, "missing", {"missing": "fiml"}),
    "ordinal": (ONE, "ordinal", {"ordered": ITEMS[:4]}),
    "survey": (TWO, "complete", {"strata": "stratum", "cluster": "room", "sampling_weights": "weight"}),
    "panel": (TWO, "complete", {"group": "wave", "subject": "person"}),
    "moments": (TWO, None, {"sample_cov": COVARIANCES, "sample_nobs": 301}),
    "bootstrap": (ONE, "complete", {"se": "bootstrap", "bootstrap": 4, "seed": 2}),
    "file": (ONE, "holzinger.csv", {}),
}
#: The switches of the model act before the data do, so three kinds of fit are enough for them.
FOR_THE_MODEL = ("paths", "groups", "ordinal")
SAMPLES = {
    "ordered": [["x1", "x2", "x3"]],
    "correlation": [True, ["x1"]],
    "estimator_args": [{"dls_a": 0.5}],
    "sample_th": [{"x1|t1": 0.0}],
    "auxiliary": [["x7"]],
    "imputation": ["wave"],
    "categorical": ["ageyr"],
    "max_iterations": [1],
    "constraints": ["extra := 1"],
    "start": ["simple"],
    "zero_add": [1.0],
    "monte_carlo": [{"R": 100}],
    "ridge_constant": [0.1],
    "optim_bounds": [{"lower": "ov.var"}],
    "rstarts": [1],
    "mm_list": [["f", "g"]],
    "local_options": [{"m_method": "ULS"}],
    "mm_args": [{"bounds": "none"}],
    "struc_args": [{"estimator": "GLS"}],
    "rotation_args": [{"orthogonal": True}],
    "group_equal": ["intercepts"],
    "group_partial": ["f=~x2"],
    "effect_coding": [True],
    "group": ["sex"],
    "group_label": [["Grant-White", "Pasteur"]],
    "cluster": ["pair"],
    "strata": ["half"],
    "subject": ["id"],
    "sampling_weights": ["ageyr"],
    "fpc": ["id"],
    "subpopulation": ["sex"],
    "replicate_weights": ["x*"],
    "replicate_type": ["BRR"],
    "replicate_rho": [0.5],
    "replicate_scales": [1.0],
    "fixed_latent": [["f", "g"]],
    "normal": ["x1"],
    "sample_cov": [2 * COVARIANCES],
    "sample_mean": [np.arange(6.0)],
    "sample_nobs": [200],
    "nacov": [np.eye(21)],
    "wls_v": [np.eye(21)],
    "bootstrap": [3],
    "seed": [1],
    "n_jobs": [1],
    "chunk_rows": [100],
    "na_values": [{"x1": [2.0, 1.0, 4.0]}],
    "encoding": ["cp1251"],
    "delimiter": [";"],
    "sheet": [2],
    "table": ["pupils"],
    "skip_rows": [1],
    "skip_footer": [1],
    "column_names": [["a", "b"]],
}
#: Words that start a thousand refits. The bootstrap's own tests show what they do.
SLOW = {"bootstrap", "bollen.stine"}

#: Options that change no number or warning in any fit.
NEVER = {
    "start": "changes only the way to the solution",
    "bounds": "changes only a solution that lies beyond them",
    "optim_bounds": "changes only a solution that lies beyond them",
    "rstarts": "changes only a solution that is a local minimum",
    "ov_order": "changes only the order of the rows",
    "se_def": "acts only on defined parameters and effects",
    "progress": "is only shown",
    "n_jobs": "gives the same draws in any number of processes",
    "chunk_rows": "gives the same sums in any number of pieces",
    "normal": "is a declaration, which the audit and se='robust.latent' use",
}
#: Options with nothing to act on in some kinds of fit: those kinds, and what they lack.
NOTHING_TO_ACT_ON = {
    "zero_add": ("ordinal", "an empty cell"),
    "zero_keep_margins": ("ordinal", "an empty cell"),
    "allow_empty_cell": ("ordinal", "an empty category"),
    "fixed_x": ("groups ordinal", "covariates"),
    "conditional_x": ("paths groups ordinal", "covariates, or robust errors beside them"),
    "auto_cov_x": ("groups ordinal", "covariates"),
    "orthogonal": ("ordinal", "a second factor"),
    "orthogonal_x": ("ordinal", "a second factor"),
    "auto_cov_lv_x": ("ordinal", "a second factor"),
    "orthogonal_y": ("groups ordinal", "dependent factors"),
    "auto_cov_y": ("groups ordinal", "outcomes"),
    "auto_fix_single": ("groups ordinal", "a sole indicator"),
    "auto_th": ("paths groups", "ordinal variables"),
    "auto_delta": ("paths groups ordinal", "ordinal variables with equal thresholds across groups"),
    "int_ov_free": ("ordinal", "continuous variables"),
    "std_ov": ("ordinal", "continuous variables"),
    "sampling_weights_normalization": ("survey", "a second group"),
    "lonely_psu": ("survey", "a stratum of one cluster"),
    "encoding": ("file", "characters beyond ASCII"),
    "decimal": ("file", "numbers with a comma"),
    "pad_rows": ("file", "short rows"),
}
#: Words that come to the default in some kinds of fit: those kinds, and why.
SAME_AS_THE_DEFAULT = {
    ("estimator", "MLM"): ("panel", "a panel's errors and test are MLM's already"),
    ("se", "robust"): ("groups ordinal survey panel", "it picks the default's sandwich"),
    ("se", "robust.huber.white"): ("survey", "clusters make it robust.cluster"),
    ("se", "robust.sem"): ("panel", "subjects make it robust.correlated"),
    ("test", "standard"): ("groups ordinal", "the estimator's own test stays beside it"),
    ("test", "lisrel.c2.nnt"): ("panel", "it is the residual test that a panel has anyway"),
    ("moments", "augmented"): ("paths groups survey", "ML with free means is the same fit about any origin"),
    ("likelihood", "partial"): ("fiml", "FIML's divisor is N under both"),
    ("mimic", "Mplus"): ("fiml moments", "its conventions for one group are lavaan's there"),
    ("mimic", "EQS"): ("fiml ordinal panel", "its divisor N - 1 is for complete, independent cases under ML"),
    ("missing", "ml.x"): ("fiml", "there are no covariates"),
    ("missing", "pairwise"): ("ordinal", "no value is missing"),
}


@cache
def frame(name):
    if name.endswith(".csv"):
        return EXAMPLES / name
    rows = data("holzinger.csv" if name == "complete" else name)
    at = np.arange(len(rows))
    design = {
        "stratum": at // 101,
        "room": at // 101 * 100 + at % 20,
        "weight": 1 + at % 3,
        "pair": at // 101 * 100 + at % 30,
    }
    return rows.assign(**design, half=at // 202, wave=at % 2, person=at // 2)


def outcome(kind, options):
    """What a user sees of a fit: its numbers and warnings, or None if it is refused."""
    model, name, own = KINDS[kind]
    try:
        fit = quiet(model, name and frame(name), **own | options)
    except psr.SemError:
        return None
    tables = fit.parameter_estimates()[["est", "se"]], fit.tests()[["stat", "df"]]
    return np.concatenate([table.to_numpy(float).ravel() for table in tables]), fit.warnings


def same(first, second):
    if first is None or first[1] != second[1] or first[0].shape != second[0].shape:
        return False
    return np.allclose(first[0], second[0], rtol=1e-7, atol=1e-9, equal_nan=True)


def values(option):
    if option.name in SAMPLES:
        return SAMPLES[option.name]
    if option.kind == "switch":
        return [True, False]
    meanings = {option.checked(word): word for word in option.choices if word not in SLOW}
    return list(meanings.values())


def test_every_option_has_values_to_try():
    assert [name for name, option in OPTIONS.items() if not values(option)] == []


def excused(reasons, key, kind):
    return key in reasons and kind in reasons[key][0].split()


@pytest.mark.filterwarnings("ignore::pysemrobust.SemWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_no_option_is_ignored(kind):
    usual, ignored = outcome(kind, {}), {}
    assert usual is not None
    for name, option in OPTIONS.items():
        if name in NEVER or excused(NOTHING_TO_ACT_ON, name, kind):
            continue
        if name in SECTIONS["The model"] and kind not in FOR_THE_MODEL:
            continue
        if name in ("estimator", "se", "test") and kind in ("bootstrap", "file"):
            continue
        tried = [word for word in values(option) if not excused(SAME_AS_THE_DEFAULT, (name, str(word)), kind)]
        idle = [value for value in tried if same(outcome(kind, {name: value}), usual)]
        if len(idle) > (0 if name in SAMPLES else 1):
            ignored[name] = idle
    assert ignored == {}


@pytest.mark.parametrize(
    ("idle", "mended"),
    [
        ({"nacov": np.eye(21)}, {"estimator": "MLM"}),
        ({"nacov": np.eye(21), "estimator": "DWLS"}, {"se": "robust.sem", "test": "satorra.bentler"}),
        ({"h1_information": "unstructured", "information": "observed"}, {"information": "expected"}),
        ({"information": "observed", "se": "none"}, {"se": "standard"}),
    ],
)
def test_an_idle_option_is_warned_of_until_it_is_used(idle, mended):
    given = KINDS["moments"][2] | idle
    with pytest.warns(psr.ModelWarning, match=f"^{next(iter(idle))}="):
        psr.cfa(TWO, **given)
    assert quiet(TWO, **given | mended).warnings == ()
