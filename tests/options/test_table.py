"""The table of options: what an entry's type implies, and that the table agrees with its neighbours."""

import re
import subprocess
from collections.abc import Mapping, Sequence
from typing import Annotated, Literal, TypedDict, get_args

import numpy as np
import pandas as pd
import pytest

import lavaan_syntax
import pysemrobust as psr
from pysemrobust.core.option import Option, entries
from pysemrobust.inference.fit_tests.statistics import FitTests
from pysemrobust.options import table
from pysemrobust.options.checks import checked_options
from pysemrobust.options.fit_tests import FIT_TESTS
from pysemrobust.options.table import TestName
from tests.samples import TWO, data


class Kinds(TypedDict, total=False):
    switch: Annotated[bool | None, Option("")]
    word: Annotated[Literal["JK1", "two-step"], Option("", aliases={"jack": "jk1"}, pattern=r"pols\d")]
    whole: Annotated[int, Option("", least=2)]
    real: Annotated[float, Option("")]
    list: Annotated[bool | str | Sequence[str], Option("")]
    mapping: Annotated[Mapping[str, float], Option("")]


@pytest.mark.parametrize(
    ("kind", "given", "checked", "bad"),
    [
        ("switch", np.True_, True, "no"),
        ("word", "Two-Step", "two.step", "three"),
        ("word", "JACK", "jk1", 1),
        ("word", "POLS2", "pols2", "pols22"),
        ("whole", np.int64(2), 2, 1),
        ("real", 1, 1.0, np.nan),
        ("list", "a", ("a",), ["a", 1]),
        ("list", False, False, 0),
        ("mapping", {"a": 1.5}, {"a": 1.5}, ["a"]),
    ],
)
def test_the_type_of_an_entry_gives_its_check(kind, given, checked, bad):
    option = entries(Kinds)[kind]
    assert option.kind == kind
    assert repr(option.checked(given)) == repr(checked)
    with pytest.raises(psr.OptionError, match=f"^{kind}="):
        option.checked(bad)


def test_each_option_is_in_one_section_and_each_alias_stands_for_a_choice():
    assert sorted(name for section in table.SECTIONS.values() for name in section) == sorted(table.OPTIONS)
    assert not table.OPTIONS.keys() & set(table.HARMLESS)
    for option in table.OPTIONS.values():
        words = {word for word in option.aliases.values() if not re.fullmatch(option.pattern, word)}
        assert words <= {re.sub("[-_]", ".", word.lower()) for word in option.choices}


def test_every_option_of_the_parameter_table_is_offered_or_refused_by_name():
    known = {*table.ModelOptions.__annotations__, *table.LACKING}
    assert lavaan_syntax.TableOptions.__annotations__.keys() - known == {"thresholds", "variable_order"}


def test_the_columns_that_options_name():
    options = checked_options({"sampling_weights": "w", "group": "g", "estimator": "MLR", "normal": "x"})
    assert table.column_roles(options) == {"group": "g", "sampling_weights": "w"}
    assert table.named_columns(options) == ["g", "w"]


def test_lavaans_harmless_options_change_nothing():
    fit = psr.cfa(TWO, data(), **dict.fromkeys(table.HARMLESS, False))
    pd.testing.assert_frame_equal(fit.parameter_estimates(), psr.cfa(TWO, data()).parameter_estimates())


@pytest.mark.r
def test_no_option_of_lavaan_is_unknown():
    code = "cat(names(lavaan::lavOptions()))"
    listed = subprocess.run(["Rscript", "-e", code], capture_output=True, text=True, check=True).stdout
    theirs = set(listed.lower().replace(".", "_").split())
    assert "std_lv" in theirs
    assert theirs - {*table.OPTIONS, *table.HARMLESS, *table.LACKING} == set()


def test_the_tests_on_offer_are_those_of_their_table():
    assert set(get_args(TestName)) - {"none"} <= set(FIT_TESTS)
    assert [kind.formula for kind in FIT_TESTS.values() if not hasattr(FitTests, kind.formula)] == []
