"""The command line's messages speak of its own commands and flags."""

from pathlib import Path

import pytest

from pysemrobust.cli import main

EXAMPLES = Path(__file__).parents[2] / "examples"
INPUTS = [str(EXAMPLES / "holzinger.lav"), str(EXAMPLES / "holzinger.csv")]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["fit", *INPUTS, "--sam-method", "global"], "an option of --call sam"),
        (["invariance", *INPUTS], "invariance needs --group"),
        (["invariance", *INPUTS, "--group", "school", "--syntax", "scaler"], "--syntax scaler is not"),
        (["fit", *INPUTS, "--nfactors", "2"], "--nfactors. It belongs to efa."),
    ],
)
def test_a_mistake_is_named_as_it_was_typed(words, message, capsys):
    assert main(words) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(("words", "usage"), [(["help"], "COMMAND"), (["help", "efa"], "efa")])
def test_help_is_a_word_too(words, usage, capsys):
    assert main(words) == 0
    assert capsys.readouterr().out.startswith(f"Usage: pysemrobust {usage} ")
