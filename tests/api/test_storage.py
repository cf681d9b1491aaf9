"""What a release stored still opens, and a stored fit never changes in silence."""

import gzip
import json
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pysemrobust as psr
from pysemrobust.api import kinds
from pysemrobust.api.fit import fitted_of, restore
from pysemrobust.api.storage import state as storage
from pysemrobust.options import conflicts
from pysemrobust.options.plan import resolution
from tests.api.released.content import content
from tests.samples import TWO, data, quiet

RELEASED = Path(__file__).parent / "released"
FIRST = RELEASED / "format_1"
CORRECTED = FIRST / "corrected"
STORED = [
    pytest.param(path.parent, name, expected, id=f"{path.parent.name} {name}")
    for path in RELEASED.glob("*/content.json")
    for name, expected in json.loads(path.read_text()).items()
    if (path.parent, name) != (FIRST, "colliding")
]


def opened(folder, name):
    stored = gzip.decompress((folder / f"{name}.pickle.gz").read_bytes())
    if b"pandas" in stored and int(pd.__version__.split(".")[0]) < 3:
        pytest.skip("it holds a table of pandas 3, which an earlier pandas cannot read")
    return pickle.loads(stored)


@pytest.fixture
def beside_its_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("chunked.csv").write_bytes(gzip.decompress((FIRST / "chunked.csv.gz").read_bytes()))


def state_of(**options):
    fit = quiet(TWO, data(), **options)
    fit.summary(fit_measures=True)
    return storage.stored(fitted_of(fit))


@pytest.mark.filterwarnings("ignore::pysemrobust.SemWarning")
@pytest.mark.parametrize(("folder", "name", "expected"), STORED)
def test_what_a_release_stored_gives_its_numbers(folder, name, expected, beside_its_file):
    found = content(opened(folder, name))
    assert found.get("words") == expected.get("words")
    for column in expected.keys() - {"words"}:
        np.testing.assert_allclose(found[column], expected[column], rtol=1e-6, atol=1e-8, err_msg=column)


def test_format_1_is_fitted_again_where_it_lost_an_estimate():
    with pytest.warns(psr.InferenceWarning, match=r"two parameters were stored under the name f=~read\.g2"):
        found = content(opened(FIRST, "colliding"))
    expected = json.loads((FIRST / "content.json").read_text())["colliding"]
    np.testing.assert_allclose(found["est"], expected["est"], rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize(
    ("name", "doubt"),
    [
        ("pre_and_post", "post, pre, though"),
        ("numbered_waves", "w1, w10, w2, though"),
        ("unworded_waves", ""),
    ],
)
@pytest.mark.filterwarnings("ignore::pysemrobust.SemWarning")
def test_waves_keep_the_order_that_they_were_stored_in(name, doubt):
    fit, expected = opened(CORRECTED, name), json.loads((CORRECTED / "content.json").read_text())[name]
    for each in (fit, pickle.loads(pickle.dumps(fit))):
        found = content(each)
        assert found["words"][: len(expected["words"])] == expected["words"]
        assert [doubt in note for note in found["words"][len(expected["words"]) :]] == (
            [True] if doubt else []
        )
        for column in ("est", "se", "stat"):
            np.testing.assert_allclose(found[column], expected[column], rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("marker", r"now free: f=~x3\.g2\).*the estimate of f=~x4 was"),
        ("effect_coding", r"no longer free: x3\|t1"),
        ("intercept", r"now free: x4~1\).*the estimate of x4~x1 was"),
    ],
)
def test_a_model_that_is_now_corrected_is_fitted_again(name, change):
    with pytest.warns(psr.InferenceWarning, match=change):
        fit = opened(CORRECTED, name)
    problem = fitted_of(fit).problem
    fresh = quiet(problem.model, problem.data.frame(), **problem.options)
    pd.testing.assert_frame_equal(fit.parameter_estimates(), fresh.parameter_estimates())
    assert "fitted it again" in fit.warnings[-1]
    assert pickle.loads(pickle.dumps(fit)).warnings == fit.warnings


def test_a_definition_that_is_now_refused_is_left_out():
    with pytest.warns(psr.ModelWarning, match="opened without that line"):
        fit = opened(CORRECTED, "derived")
    assert "'share := 1-v'" in fit.warnings[-2] and "'half := share/2'" in fit.warnings[-1]
    expected = json.loads((CORRECTED / "content.json").read_text())["derived"]
    again = pickle.loads(pickle.dumps(fit))
    np.testing.assert_allclose(content(again)["est"], expected["est"][:-2], rtol=1e-6, atol=1e-8)


def test_format_1_notices_a_change_of_sign_in_its_file(beside_its_file):
    frame = pd.read_csv("chunked.csv")
    frame.assign(x1=-frame["x1"]).to_csv("chunked.csv", index=False)
    with pytest.raises(psr.DataError, match="has changed"):
        opened(FIRST, "chunked")


def test_names_that_read_alike_keep_their_own_estimates():
    frame = data().rename(columns={"x5": "read", "x6": "read.g2"})
    fit = psr.cfa("f =~ x3 + read + read.g2 + x4", frame, group="school")
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(fit)).parameter_estimates(), fit.parameter_estimates()
    )


@pytest.mark.parametrize("before_storing", [False, True])
@pytest.mark.parametrize(
    "change",
    [{"x1": lambda frame: -frame["x1"]}, {"agemo": lambda frame: frame["agemo"].to_numpy()[::-1]}],
    ids=["a sign", "the clusters"],
)
def test_a_chunked_fit_notices_that_its_file_changed(change, before_storing, tmp_path):
    data().to_csv(path := tmp_path / "data.csv")
    fit = quiet(TWO, path, chunk_rows=100, cluster="agemo")
    stored = pickle.dumps(fit)
    pd.testing.assert_frame_equal(pickle.loads(stored).parameter_estimates(), fit.parameter_estimates())
    data().assign(**change).to_csv(path)
    with pytest.raises(psr.DataError, match="has changed"):
        pickle.loads(pickle.dumps(fit) if before_storing else stored)


def test_a_chunked_fit_notices_even_a_change_that_moves_no_figure(tmp_path):
    data().to_csv(path := tmp_path / "data.csv")
    stored = pickle.dumps(psr.cfa(TWO, path, chunk_rows=100))
    data()[::-1].to_csv(path)
    with pytest.raises(psr.DataError, match="has changed"):
        pickle.loads(stored)


def test_a_new_default_for_the_errors_is_warned_of_and_kept(monkeypatch):
    state = state_of()
    monkeypatch.setattr(conflicts, "_kept_plan", conflicts._plan)
    monkeypatch.setattr(resolution, "chosen_errors", lambda *_, **__: "robust.sem")
    with pytest.warns(psr.InferenceWarning, match="se was 'standard' and is 'robust.sem'.*standard error of"):
        fit = restore(state)
    assert "other results have changed" in fit.warnings[-1]


def test_a_new_default_for_the_estimator_is_fitted_again(monkeypatch):
    state, prepare, expected = state_of(), kinds.prepare, psr.cfa(TWO, data(), estimator="GLS")
    monkeypatch.setattr(kinds, "prepare", lambda *given: prepare(*given[:3], given[3] | {"estimator": "gls"}))
    with pytest.warns(psr.InferenceWarning, match=r"fitted it again.*weight was 'ml' and is 'gls'"):
        fit = restore(state)
    pd.testing.assert_frame_equal(fit.parameter_estimates(), expected.parameter_estimates())


@pytest.mark.filterwarnings("ignore:Each of")
def test_a_new_default_for_the_model_is_fitted_again_with_the_same_seed():
    options = {"se": "bootstrap", "bootstrap": 10}
    state = state_of(**options)
    with pytest.warns(psr.InferenceWarning, match="now free: textual=~x4.*no longer free: textual~~textual"):
        fit = restore(state | {"options": options | {"std_lv": True}})
    expected = quiet(TWO, data(), std_lv=True, seed=state["seed"], **options)
    pd.testing.assert_frame_equal(fit.parameter_estimates(), expected.parameter_estimates())
    assert pickle.loads(pickle.dumps(fit)).warnings == fit.warnings


def test_storing_computes_nothing_costly_that_was_not_asked_for():
    fitted = fitted_of(psr.cfa(TWO, data(), estimator="MLR"))
    storage.stored(fitted)
    assert not {"estimates", "measures", "baseline"} & vars(fitted).keys()


def test_a_changed_formula_is_warned_of():
    state = state_of()
    state["figures"]["measure", "cfi"] = 0.5
    with pytest.warns(psr.InferenceWarning, match=r"cfi was 0\.5 and is 0\.97"):
        restore(state)


@pytest.mark.filterwarnings("error")
def test_plans_are_compared_by_the_fields_that_both_have():
    state = state_of(estimator="MLR")
    del state["plan"]["mimic"]
    state["plan"]["dropped since"] = 1
    assert restore(state).warnings == ()


def test_notes_keep_their_class_though_no_class_is_stored():
    fit = quiet(TWO, data())
    stored = pickle.dumps(
        psr.Fit(fitted_of(fit).with_notes([psr.errors.Note("Mind.", psr.DroppedRowsWarning)]))
    )
    (note,) = fitted_of(pickle.loads(stored)).notes
    assert note == "Mind." and note.category is psr.DroppedRowsWarning
    named = {str(name) for _, name, _ in pickletools.genops(stored)}
    assert {name for name in named if name.startswith("pysemrobust")} == {"pysemrobust.storage"}


def test_a_later_format_is_refused():
    with pytest.raises(psr.SemError, match="later release"):
        restore(state_of() | {"format_version": storage.FORMAT_VERSION + 1})
