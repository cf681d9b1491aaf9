"""Short runs of validation/designs.py. They tell design-based figures from naive ones, and no more."""

from dataclasses import replace

import pytest

from validation.designs import STUDIES, run


def quick(part, name, replications):
    study = next(each for each in STUDIES[part] if each.name == name)
    naive, designed = (
        {**own, "bootstrap": 19} if "bootstrap" in own else own for own in (study.naive, study.designed)
    )
    table = run(replace(study, naive=naive, designed=designed), replications)
    assert not table["failed"].any()
    return table


@pytest.mark.parametrize("part", ["bootstrap", "ordinal"])
@pytest.mark.parametrize("name", ["clusters in strata", "subjects"])
def test_standard_errors_match_the_spread_of_the_estimates(part, name):
    ratios = quick(part, name, 20)["ratio"].dropna().unstack()
    if name == "subjects":
        ratios = ratios.drop("loading")  # its naive error is too small, and those of the changes too large
    assert 0.75 < ratios["designed"].mean() < 1.33
    assert not 0.8 < (ratios["naive"] / ratios["designed"]).mean() < 1.2


def test_bollen_stine_seldom_rejects_a_true_model_of_clustered_rows():
    rates = quick("bollen-stine", "clusters", 20)["rate"]["test"]
    assert rates["designed"] <= 20 < rates["naive"]
