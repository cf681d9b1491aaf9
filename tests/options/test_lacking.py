"""lavaan's values of an option are taken, or are refused as lavaan's."""

import pytest

import pysemrobust as psr
from pysemrobust.options.checks import checked_options
from pysemrobust.options.lacking import LACKING_VALUES
from tests.samples import EXAMPLES


@pytest.mark.parametrize("name", LACKING_VALUES)
def test_each_is_refused_as_lavaans_and_is_in_the_manual(name):
    page = (EXAMPLES.parent / "docs" / "estimators.md").read_text(encoding="utf-8")
    for word in " ".join(LACKING_VALUES[name]).split():
        assert f"`{word}`" in page
        with pytest.raises(psr.OptionError, match="of lavaan that pysemrobust lacks"):
            checked_options({name: word.swapcase()})


def test_two_kinds_of_information_are_refused_as_lavaans():
    with pytest.raises(psr.OptionError, match="Give one value for both"):
        checked_options({"information": ["observed", "expected"]})


def test_a_slip_still_gets_a_suggestion():
    with pytest.raises(psr.OptionError, match="Did you mean 'wlsmv'"):
        checked_options({"estimator": "WLMSV"})


def test_synonyms():
    found = checked_options({"missing": "two-step", "test": ["browne", "mv"], "se": "boot", "se_def": "mc"})
    assert list(found.values()) == [
        "two.stage",
        ("browne.residual.adf", "mean.var.adjusted"),
        "bootstrap",
        "monte.carlo",
    ]
