"""Whatever is done to a model's text, its data or the options, the outcome is a result or our own error."""

import os
import pickle
import random
import warnings

import numpy as np
import pytest

import pysemrobust as psr
from pysemrobust.options.checks import CHOICES
from tests.samples import ITEMS, TWO, data

ROUNDS = int(os.environ.get("PYSEMROBUST_MUTATIONS", "40"))
MODELS = [
    TWO,
    "f =~ x1 + a*x2 + b*x3 + x4\nf ~ ageyr + sex\na > 0\nd := a/b",
    "x4 ~ c(a, b)*x1 + x2\nx5 ~ x4 + x1:x2\nx4 ~~ x5\nx5 ~ 1",
    "x1 ~ p*x2\nx2 ~ q*x1 + x3\nx1 ~ x4\np == 2*q",
    "i =~ 1*x1 + 1*x2 + 1*x3\ns =~ 0*x1 + 1*x2 + 2*x3\nx1 ~~ lower(0)*x1",
    "group: 1\nf =~ x1 + a*x2 + x3\ngroup: 2\nf =~ x1 + a*x2",
]
PIECES = [*ITEMS[:6], "f", "a", "0", "1", "-1", "1e200", "NA", "0*", "NA*", "a*", "start(-5)*", "upper(0)*"]
PIECES += ["+", "=~", "~", "~~", "~ 1", "| t1", "~*~", "==", ":=", "<", "\n", ";", "(", "log(", "sex", "id"]
VALUES = {name: list(words) for name, words in CHOICES.items()}
VALUES |= {
    "group": ["school", "sex", "grade", "id", "x1"],
    "group_equal": [["loadings"], ["loadings", "intercepts"], ["thresholds"], "all"],
    "group_partial": [["x3~1"]],
    "group_label": [["Pasteur"], [2, 1]],
    "cluster": ["agemo", "sex", "grade"],
    "strata": ["sex", "ageyr"],
    "sampling_weights": ["ageyr", "agemo", "school"],
    "subject": ["pair", "agemo"],
    "ordered": [True, False, ["x2"]],
    "fixed_latent": [["f"], ["visual", "textual"], ["x1"]],
    "normal": [["x1"], ITEMS[:4]],
    "chunk_rows": [50],
}
SWITCHES = (
    "meanstructure std_lv std_ov orthogonal fixed_x conditional_x effect_coding auto_var auto_fix_first"
)
VALUES |= {name: [True, False] for name in [*SWITCHES.split(), "int_lv_free", "int_ov_free", "auto_cov_y"]}
COMMON = ["estimator"] * 8 + ["group"] * 6 + ["se", "test", "missing", "cluster", "ordered", "mimic"] * 2
METHODS = (
    "parameter_estimates standardized_solution fit_measures tests vcov r_squared implied gamma influence "
    "robustness modification_indices score_test predict to_json"
)


def mutated(text, rng):
    words = text.replace("\n", " \n ").split(" ")
    for _ in range(rng.choice([0, 0, 0, 1, 1, 2])):
        at = rng.randrange(len(words))
        words[at : at + rng.randrange(2)] = rng.choices(PIECES, k=rng.randrange(3))
    return " ".join(words)


def damaged(rng):
    frame = data(rng.choice(["holzinger.csv"] * 3 + ["missing", "ordinal"]))
    frame["pair"] = frame.groupby("school").cumcount()
    column, harm = rng.choice(ITEMS[:5]), rng.randrange(30)
    changes = [0.0, np.nan, frame["x6"], frame[column] * 1e150, "a", frame[column].where(frame["sex"] == 1)]
    if harm < len(changes):
        frame[column] = changes[harm]
    return frame.sample(rng.choice([0, 3, 12, 25]), random_state=1) if harm > 26 else frame


def drawn_options(rng):
    names = rng.choices([*VALUES, *COMMON], k=rng.randrange(5))
    options = {name: rng.choice(VALUES[name]) for name in names}
    if {"subject", "group_equal", "group_partial", "group_label"} & options.keys():
        options.setdefault("group", "school")
    if names and rng.random() < 0.1:
        options[names[0]] = rng.choice([None, 3, -1.5, "", "what", [], [1], {"a": 1}, True])
    if any("boot" in str(value) or "bollen" in str(value) for value in options.values()):
        options |= {"bootstrap": 4, "seed": 1}
    return options | {"max_iterations": 25}


def attempt(job):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", psr.SemWarning)
        try:
            return job()
        except psr.SemError as error:
            assert str(error)
            return None


def one_round(seed):
    rng = random.Random(seed)
    call, model, frame = (
        rng.choice([psr.sem] * 6 + [psr.growth, psr.lavaan]),
        rng.choice(MODELS),
        damaged(rng),
    )
    options = drawn_options(rng) | ({"group": "school"} if "c(" in model or "group:" in model else {})
    model = mutated(model, rng)
    print(seed, call.__name__, repr(model), options)
    if (fit := attempt(lambda: call(model, frame, **options))) is None:
        return False
    for name in METHODS.split():
        attempt(getattr(fit, name))
    attempt(lambda: fit.residuals("table"))
    attempt(lambda: fit.summary(fit_measures=True, standardized=True, rsquare=True))
    assert fit.admissible or fit.warnings
    if not fit.identified:
        assert fit.tests()["pvalue"].isna().all() and fit.parameter_estimates()["pvalue"].isna().all()
    again = attempt(lambda: pickle.loads(pickle.dumps(fit)))
    assert (again.warnings, again.identified) == (fit.warnings, fit.identified)
    return True


@pytest.mark.parametrize("part", range(4))
def test_only_results_and_our_own_errors(part):
    fitted = [one_round(part + 4 * seed) for seed in range(ROUNDS)]
    assert 0 < sum(fitted) < ROUNDS
