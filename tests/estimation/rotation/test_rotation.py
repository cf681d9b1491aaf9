"""Rotation against its definition: derivatives, invariances, resampling and refusals."""

import pickle
from typing import get_args

import numpy as np
import pandas as pd
import pytest

import pysemrobust as psr
from pysemrobust.api.fit import fitted_of
from pysemrobust.estimation.rotation.criteria import criterion
from pysemrobust.estimation.rotation.rotator import matching
from pysemrobust.options.checks import checked_options
from pysemrobust.options.rotation import TARGETS, RotationName, resolve_rotation
from tests.estimation.rotation.data import ITEMS, THREE, TWO, block, holzinger

ESEM = TWO + "\nx7 ~ f1 + f2"
PATTERN = np.kron(np.eye(2), np.ones((3, 1)))


def estimates(fit):
    return fit.parameter_estimates().set_index(["lhs", "op", "rhs", "group"])[["est", "se"]]


@pytest.mark.parametrize("name", get_args(RotationName))
def test_each_gradient_is_that_of_its_criterion(name):
    rng = np.random.default_rng(1)
    loadings, move, wanted = rng.uniform(-1, 1, (3, 7, 3))
    options = {"rotation": name, "rotation_args": {"target": wanted} if name in TARGETS else {}}
    function = criterion(resolve_rotation(checked_options(options)), wanted, 1.0 * (wanted > 0))
    up, down = function(np.stack([loadings + 1e-6 * move, loadings - 1e-6 * move]))[0]
    assert (up - down) / 2e-6 == pytest.approx(np.vdot(function(loadings)[1], move), rel=1e-6)


@pytest.mark.parametrize(
    ("rotation", "arguments", "groups"),
    [
        ("geomin", {}, 1),
        ("oblimin", {"row_weights": "kaiser"}, 1),
        ("varimax", {}, 1),
        ("promax", {}, 1),
        ("target.strict", {"target": PATTERN * [0.7, -0.7]}, 1),
        ("quartimin", {}, 2),
    ],
)
def test_exact_errors_span_the_directions_in_which_estimates_move(rotation, arguments, groups):
    """The errors of any identified form differ only by that span, so it is what a rotation must get right."""
    options = {
        "rotation": rotation,
        "rotation_args": arguments,
        "rotation_se": "delta",
        "sample_cov_rescale": False,
    }
    options |= {"sample_nobs": [150] * groups} | ({"group_equal": "loadings"} if groups > 1 else {})
    names, data = ITEMS[:6], holzinger()
    covs, rng = [data[names][g::groups].cov() for g in range(groups)], np.random.default_rng(2)
    moves = [(each := rng.normal(size=(6, 6))) + each.T for _ in covs]
    centre, up, down = (
        psr.cfa(TWO, sample_cov=[cov + step * move for cov, move in zip(covs, moves, strict=True)], **options)
        for step in (0, 1e-4, -1e-4)
    )
    change = (fitted_of(up).asymptotics.state.theta - fitted_of(down).asymptotics.state.theta) / 2e-4
    vcov = centre.vcov().to_numpy()
    assert np.linalg.matrix_rank(vcov, 1e-10) == len(change) - 2
    np.testing.assert_allclose(vcov @ np.linalg.pinv(vcov, 1e-9) @ change, change, atol=2e-4)


def test_the_order_of_items_and_their_units_change_nothing_standardised():
    first = psr.cfa(THREE, holzinger(), rotation="oblimin", estimator="MLM").standardized_solution()
    items = [ITEMS[j] for j in (2, 0, 1, 5, 4, 3, 8, 6, 7)]
    data = holzinger()[ITEMS][::-1] * [1e3, 1, 1e-3, 1, 50, 1, 1, 0.1, 1]
    model = block(["f1", "f2", "f3"], items)
    second = psr.cfa(model, data, rotation="oblimin", estimator="MLM").standardized_solution()
    both = first.merge(second, on=["lhs", "op", "rhs"])
    sizes = [np.sort(both[name].abs()) for name in ("est_std_x", "est_std_y", "se_x", "se_y")]
    np.testing.assert_allclose(sizes[::2], sizes[1::2], atol=1e-6)


def test_no_rotation_changes_a_fit_measure():
    """In lavaan 0.7-2 it changes the robust ones of incomplete data."""
    echelon = "f1 =~ x1 + x2 + x3 + x4 + x5 + x6; f2 =~ x2 + x3 + x4 + x5 + x6; f1 ~~ 0*f2"
    wanted = psr.cfa(echelon, holzinger("holes"), missing="fiml", std_lv=True).fit_measures()
    for rotation in ("geomin", "varimax"):
        found = psr.cfa(TWO, holzinger("holes"), missing="fiml", rotation=rotation).fit_measures()
        pd.testing.assert_series_equal(found, wanted, atol=1e-6)


def test_equal_loadings_stay_equal_across_blocks():
    rng = np.random.default_rng(3)
    loadings = 0.7 * PATTERN + rng.normal(0, 0.1, (6, 2))
    values = np.hstack([scale * rng.normal(size=(500, 2)) @ loadings.T for scale in (1, 1.5)])
    data = pd.DataFrame(values + 0.5 * rng.normal(size=(500, 12))).add_prefix("y")
    lines = [
        f'efa("t{t}")*{f}{t} =~ ' + " + ".join(f"{f}_{j}*y{6 * t + j}" for j in range(6))
        for t in (0, 1)
        for f in "ab"
    ]
    rows = estimates(psr.cfa("\n".join([*lines, "a1 ~~ NA*a1", "b1 ~~ NA*b1"]), data))["est"]
    np.testing.assert_array_equal(rows.iloc[:12], rows.iloc[12:24])
    assert rows["a1", "~~", "a1", 1] == pytest.approx(2.25, abs=0.4)


def test_a_block_may_have_one_name_on_both_levels():
    rng = np.random.default_rng(4)

    def part(rows):
        return rng.normal(size=(rows, 2)) @ PATTERN.T + 0.7 * rng.normal(size=(rows, 6))

    data = pd.DataFrame(part(600) + np.repeat(part(150), 4, axis=0), columns=ITEMS[:6]).assign(
        c=np.arange(600) // 4
    )
    rows = psr.sem(
        f"level: 1\n{TWO}\nlevel: 2\n{TWO}", data, cluster="c", rotation="oblimin"
    ).parameter_estimates()
    np.testing.assert_allclose(rows["est"][rows["op"] == "=~"], np.tile(PATTERN.T.ravel(), 2), atol=0.3)


def test_many_groups_in_blocks_have_the_errors_of_separate_fits():
    data = pd.concat([holzinger().assign(g=g) for g in range(8)])
    together = psr.cfa(THREE, data, group="g", rotation="oblimin", estimator="MLM").parameter_estimates()
    alone = psr.cfa(THREE, holzinger(), rotation="oblimin", estimator="MLM", meanstructure=True)
    np.testing.assert_allclose(
        together["se"][together["group"] == 8], alone.parameter_estimates()["se"], atol=1e-6
    )


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [
        ({"se": "jackknife"}, 0.08),
        ({"small_sample": True}, 0.08),
        ({"se": "bootstrap", "bootstrap": 300, "seed": 1}, 0.3),
    ],
)
@pytest.mark.filterwarnings("ignore:.*bootstrap draws")
def test_resampled_errors_are_near_the_sandwichs(options, tolerance):
    """The first factor's loadings sum to about zero, so draws that were not aligned would flip it."""
    data = holzinger().assign(x3=lambda d: -1.3 * d["x3"])
    wanted = estimates(psr.sem(ESEM, data, rotation="oblimin", estimator="MLR", rotation_se="delta"))
    fit = psr.sem(ESEM, data, rotation="oblimin", **options)
    paths = wanted.index.get_level_values("op") != "~~"
    np.testing.assert_allclose(estimates(fit)["se"][paths], wanted["se"][paths], rtol=tolerance)
    pd.testing.assert_frame_equal(estimates(pickle.loads(pickle.dumps(fit))), estimates(fit))


def test_a_jackknife_of_linear_steps_is_the_exact_sandwich():
    data = pd.concat([holzinger()] * 5)
    wanted = psr.cfa(TWO, data, estimator="MLR", rotation_se="delta")
    fit = psr.cfa(TWO, data, se="jackknife")
    assert "linear step" in " ".join(fit.summary().split())
    np.testing.assert_allclose(estimates(fit)["se"], estimates(wanted)["se"], rtol=0.01)


def test_matching_undoes_a_signed_permutation():
    like = np.random.default_rng(5).normal(size=(12, 3)) + 2 * np.kron(np.eye(3), np.ones((4, 1)))
    shuffled = like[:, [2, 0, 1]] * [-1, 1, -1]
    np.testing.assert_array_equal(shuffled @ matching(shuffled[None], like)[0], like)


def test_rival_rotations_are_reported_and_a_clear_one_is_not():
    with pytest.warns(psr.InferenceWarning, match="another solution that is nearly as simple"):
        fit = psr.cfa(THREE, holzinger())
    assert pickle.loads(pickle.dumps(fit)).summary() == fit.summary()
    assert "geomin, oblique" in fit.summary()
    assert psr.cfa(THREE, holzinger(), rotation_args={"geomin.epsilon": 0.5}).warnings == ()


def test_a_cfa_is_nested_in_its_efa():
    wide = psr.cfa(TWO, holzinger(), estimator="MLM")
    narrow = psr.cfa("f1 =~ x1 + x2 + x3; f2 =~ x4 + x5 + x6", holzinger(), estimator="MLM")
    echelon = "f1 =~ x1 + x2 + x3 + x4 + x5 + x6; f2 =~ x2 + x3 + x4 + x5 + x6; f1 ~~ 0*f2"
    same = psr.cfa(echelon, holzinger(), estimator="MLM", std_lv=True)
    for method in ("satorra.bentler.2010", "satorra.2000"):
        found, wanted = (psr.compare(each, narrow, method=method).iloc[1] for each in (wide, same))
        assert (found["df_diff"], found["note"]) == (4, "")
        assert found["chisq_diff"] == pytest.approx(wanted["chisq_diff"], rel=0.01)


def test_without_a_solution_nothing_is_rotated():
    with pytest.warns(psr.ConvergenceWarning):
        fit = psr.cfa(TWO, holzinger(), max_iterations=1)
    assert not fit.converged and any("not rotated" in note for note in fit.warnings)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (block("abcd", ITEMS[:6]), {}, "6 items identify at most 3, not 4"),
        (TWO + "\nx7 ~ f1", {}, "would change x7~f2"),
        (TWO + "\nx7 ~ a*f1 + a*f2", {}, "would change x7~f"),
        (TWO + "\nx7 ~ a*f1 + f2\na > 0", {}, "bound holds x7~f1"),
        (TWO + "\nf1 ~~ 0*f2", {}, "sets f1~~f2"),
        (TWO + "\nf1 ~~ NA*f1", {}, "sets f1~~f1"),
        (block("a", ITEMS[:6]) + "\n" + block("b", ITEMS[1:6]), {}, "b=~x1 is fixed or left out"),
        (TWO, {"group": "school", "group_equal": "loadings", "group_partial": "f1=~x1"}, "would change"),
        (TWO, {"rotation_args": {"max_iter": 2}}, "no minimum within 2 steps"),
        (TWO, {"rotation": "biquartimin"}, "many turns"),
        (TWO, {"rotation": "target"}, "needs rotation_args"),
        (THREE, {"rotation": "target", "rotation_args": {"target": PATTERN}}, "has 6 rows and 2 columns"),
        (TWO, {"rotation": "target", "rotation_args": {"target": {"z": PATTERN}}}, "the block 'z'"),
        (TWO, {"rotation": "varimax", "rotation_args": {"orthogonal": False}}, "is orthogonal"),
        (TWO, {"rotation": "oblimin", "rotation_args": {"geomin_epsilon": 0.1}}, "makes no use of"),
        (TWO, {"rotation_args": {"geomin_epsilon": 0}}, "above 0"),
        (TWO, {"rotation_args": {"ortogonal": True}}, "Did you mean 'orthogonal'"),
    ],
)
def test_what_cannot_be_rotated_is_refused_by_name(model, options, message):
    with pytest.raises(psr.SemError, match=message):
        psr.sem(model, holzinger(), **options)


def test_each_group_and_block_may_have_its_own_target():
    options = {"group": "school", "rotation": "target"}
    rows = estimates(
        psr.cfa(TWO, holzinger(), rotation_args={"target": [PATTERN, PATTERN[:, ::-1]]}, **options)
    )
    named = estimates(psr.cfa(TWO, holzinger(), rotation_args={"target": {"e": PATTERN}}, **options))
    for group, factor in ((1, "f1"), (2, "f2")):
        np.testing.assert_allclose(
            rows.loc[factor, "=~", "x1", group], named.loc["f1", "=~", "x1", group], atol=1e-6
        )


def test_an_item_that_loads_on_no_factor_is_left_out_of_the_rotation():
    without = psr.cfa(TWO, holzinger()).parameter_estimates().query("op == '=~'")
    beside = psr.cfa(TWO + " + 0*x7", holzinger()).parameter_estimates().query("op == '=~' and rhs != 'x7'")
    np.testing.assert_allclose(beside[["est", "se"]], without[["est", "se"]], atol=1e-6)


@pytest.mark.parametrize(
    ("lines", "lavaans"),
    [
        ("speed =~ x7 + x8 + x9; speed ~ f2", [94.402, 21]),
        ("f1 ~ ageyr", [16.614, 9]),
        ("f1 ~~ x7", [13.302, 9]),
    ],
)
def test_factors_that_are_treated_unlike_are_fitted_only_without_rotation(lines, lavaans):
    fit = psr.sem(f"{TWO}; {lines}", holzinger(), rotation="none")
    assert fit.fit_measures(["chisq", "df"]).tolist() == pytest.approx(lavaans, abs=1e-3)
    with pytest.raises(psr.ModelError, match="treated alike"):
        psr.sem(f"{TWO}; {lines}", holzinger())


def test_an_equality_across_unrotated_factors_is_refused():
    with pytest.raises(psr.ModelError, match="treated alike"):
        psr.sem(f"{TWO}; x7 ~ a*f1 + a*f2; f1 ~ ageyr", holzinger(), rotation="none")
