"""Each further kind of fit against real lavaan. PYSEMROBUST_ALL_KINDS=1 adds the variants of each."""

import os
import subprocess

import pytest

import pysemrobust as psr
from pysemrobust.api.fit import fitted_of
from pysemrobust.bridge.errors import LavaanError
from pysemrobust.bridge.r.session import r_session
from pysemrobust.bridge.releases import release_of
from pysemrobust.bridge.translation.options import why_too_old
from validation.live.kinds import KINDS
from validation.live.test_catalogue import fitted, sections

pytestmark = [pytest.mark.r, pytest.mark.filterwarnings("ignore::pysemrobust.SemWarning")]

#: One fit of each kind. lavaan gives the standard errors of the first, and not those of the second.
WITH_ERRORS = (
    *("levels covariates", "esem", "efa target", "composites MLM", "sam", "auxiliary", "two stages robust"),
    *("conditional", "bounds", "own bounds", "constraints", "marker", "covarying", "zero cells", "nominal"),
    *("eigenvalues", "corrected", "scaled RLS", "unbiased", "subpopulation", "full", "ridge"),
    *("correlations", "dls mixed", "group sizes", "composites of old", "uneven groups"),
)
WITHOUT_ERRORS = ("small", "replicates", "fpc", "attrition")


def too_old(fit):
    with r_session() as session:
        return why_too_old(fitted_of(fit).problem, release_of(session.lavaan_version))


@pytest.mark.parametrize(
    "name", KINDS if os.environ.get("PYSEMROBUST_ALL_KINDS") else WITH_ERRORS + WITHOUT_ERRORS
)
def test_lavaan_agrees_or_is_named_as_too_old(name):
    fit = fitted(*KINDS[name])
    if too_old(fit):
        with pytest.raises(LavaanError, match=r"needs lavaan 0\.[67]-\d+ or later"):
            psr.crosscheck(fit)
        return
    check = psr.crosscheck(fit)
    assert check.ok, str(check)
    if name in WITH_ERRORS + WITHOUT_ERRORS:
        assert sections(check, "agrees") >= {"estimate", "test", "fit measure"}
        assert ("standard error" in sections(check, "agrees")) == (name in WITH_ERRORS)


@pytest.mark.parametrize(
    ("name", "measure"), [("efa target", "chisq"), ("sam", "chisq"), ("auxiliary covariates", "cfi")]
)
def test_the_script_repeats_the_fit(tmp_path, name, measure):
    fit = fitted(*KINDS[name])
    script, _ = fit.to_r(tmp_path / "fit.R")
    with script.open("a") as file:
        file.write(f'cat("\\n", fitMeasures(fit, "{measure}"))\n')
    done = subprocess.run(["Rscript", script], capture_output=True, text=True)
    if reason := too_old(fit):
        assert done.returncode and reason in done.stderr
    else:
        assert done.returncode == 0, done.stderr
        assert float(done.stdout.split()[-1]) == pytest.approx(fit.fit_measures(measure).item(), rel=1e-4)
