"""Values on their way to R and back."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import pysemrobust as psr
from pysemrobust.bridge.errors import LavaanError, LavaanWarning
from pysemrobust.bridge.r.session import r_session
from tests.bridge.awkward import GROUP, LABELS, LEVELS, MODEL, awkward
from tests.samples import EXAMPLES, data, quiet

pytestmark = [pytest.mark.r, pytest.mark.filterwarnings("ignore::pysemrobust.SemWarning")]
ONE = "f =~ x1 + x2 + x3 + x9"


def in_r(source, *arguments):
    with r_session():
        from rpy2.robjects import r

        return list(r(source)(*arguments))


def test_groups_keep_their_names_and_order_and_a_missing_one_is_no_group():
    fit = quiet(MODEL, awkward(), group=GROUP, group_label=LABELS[::-1])
    theirs = fit.to_lavaan()
    assert in_r("function(fit) lavaan::lavInspect(fit, 'group.label')", theirs) == LABELS[::-1]
    assert in_r("function(fit) lavaan::lavInspect(fit, 'ntotal')", theirs) == [fit.nobs]
    check = psr.crosscheck(fit)
    assert check.ok and f"größe =~ x2 [{LABELS[2]}]" in set(check.table["quantity"])


def test_categories_keep_their_order():
    fit = quiet(MODEL, awkward(ordinal=True))
    assert in_r("function(fit) levels(fit@call$data$x3)", fit.to_lavaan()) == LEVELS
    assert psr.crosscheck(fit).ok


def test_nan_arrives_as_na():
    theirs = quiet(MODEL, awkward(), missing="fiml").to_lavaan()
    assert in_r("function(fit) with(fit@call$data, c(sum(is.na(x2)), sum(is.nan(x2))))", theirs) == [8, 0]


def test_value_labels_and_a_file_in_chunks():
    check = psr.crosscheck(quiet(ONE, EXAMPLES / "holzinger.dta", group="school", chunk_rows=100))
    assert check.ok and "f =~ x2 [Pasteur]" in set(check.table["quantity"])


def test_a_parameter_table_as_the_model():
    table = (
        quiet(ONE, data())
        .parameter_estimates()
        .assign(free=lambda rows: (rows["se"] > 0).cumsum() * (rows["se"] > 0))
    )
    assert psr.crosscheck(quiet(table, data(), "lavaan")).ok


def test_r_is_left_as_it_was_and_prints_nothing(capfd):
    state = "function() c(ls(globalenv(), all.names = TRUE), search())"
    before = in_r(state)
    theirs = quiet(ONE, data(), se="bootstrap", bootstrap=3).to_lavaan()
    assert in_r("function(fit) dim(lavaan::lavInspect(fit, 'boot'))", theirs) == [3, 8]
    assert in_r(state) == before and "package:lavaan" not in before
    assert capfd.readouterr() == ("", "")


def test_rs_warnings_and_errors_become_pythons():
    improper = quiet("f =~ x1 + x4 + x5\nx1 ~~ 1.6*x1\nf ~~ 1*f\nx4 ~~ -0.01*x4", data())
    with pytest.warns(LavaanWarning, match="negative"):
        check = psr.crosscheck(improper)
    assert any("R warned" in note for note in check.notes)
    with pytest.raises(LavaanError, match="R stopped with"):
        psr.crosscheck(quiet("f =~ x1 + _x + x3", data().rename(columns={"x2": "_x"})))


def test_to_lavaan_says_what_it_leaves_out():
    with pytest.warns(LavaanWarning, match="no strata"):
        theirs = quiet(ONE, data(), strata="school").to_lavaan()
    assert in_r("function(fit) lavaan::lavInspect(fit, 'options')$se", theirs) == ["none"]


def test_the_callers_converters_and_threads_do_not_matter():
    fits = [quiet(ONE, data(), estimator=name) for name in ("ML", "GLS", "MLM")]
    with r_session():
        from rpy2.robjects import default_converter, numpy2ri
    with (default_converter + numpy2ri.converter).context():
        first = psr.crosscheck(fits[0])
    with ThreadPoolExecutor(3) as pool:
        checks = list(pool.map(psr.crosscheck, fits))
    assert all(checks) and np.array_equal(first.table["lavaan"], checks[0].table["lavaan"], equal_nan=True)


def test_bad_arguments():
    with pytest.raises(psr.OptionError, match="Expected a fit"):
        psr.crosscheck("fit")
    with pytest.raises(psr.OptionError, match="second fit"):
        psr.crosscheck(quiet(ONE, data()), method="satorra.2000")
