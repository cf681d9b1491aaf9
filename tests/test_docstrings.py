"""Every public function and member has a docstring that names its parameters, and its examples run."""

import doctest
import inspect
import re
import shutil
import warnings
from functools import cached_property
from pathlib import Path

import pytest

import lavaan_syntax
import pysemrobust as psr

ROOT = Path(__file__).parent.parent
PACKAGES = (psr, lavaan_syntax)


def public():
    """The exported functions and classes, and the methods and properties that those classes define."""
    for package in PACKAGES:
        for name in package.__all__:
            thing = getattr(package, name)
            if inspect.isfunction(thing) or inspect.isclass(thing):
                yield f"{package.__name__}.{name}", thing
            if inspect.isclass(thing):
                yield from ((f"{package.__name__}.{name}.{key}", member) for key, member in members(thing))


def members(kind):
    for base in kind.__mro__:
        if base.__module__.partition(".")[0] in {package.__name__ for package in PACKAGES}:
            for name, member in vars(base).items():
                member = getattr(member, "__func__", member)
                code = inspect.isfunction(member) or isinstance(member, property | cached_property)
                if code and not name.startswith("_"):
                    yield name, member


def parameters(thing):
    """Those of a function, or of a class that users call."""
    if thing is psr.Population:
        thing = thing.__init__
    if not inspect.isfunction(thing):
        return []
    # A section of keyword arguments explains **options one by one.
    explained = ("self", "cls", "options") if "Keyword Args:" in (thing.__doc__ or "") else ("self", "cls")
    return [name for name in inspect.signature(thing).parameters if name not in explained]


PUBLIC = dict(public())
WITH_EXAMPLES = [name for name, thing in PUBLIC.items() if ">>>" in (thing.__doc__ or "")]


def test_everything_public_has_a_docstring():
    assert [name for name, thing in PUBLIC.items() if not (thing.__doc__ or "").strip()] == []


def test_each_parameter_has_its_entry():
    unexplained = [
        f"{name}({parameter})"
        for name, thing in PUBLIC.items()
        for parameter in parameters(thing)
        if not re.search(rf"^ +\**{parameter}( \(.*\))?:\s", thing.__doc__ or "", re.MULTILINE)
    ]
    assert unexplained == []


@pytest.mark.parametrize("name", ["cfa", "sem", "growth", "lavaan", "invariance"])
def test_help_explains_every_option(name):
    text = getattr(psr, name).__doc__
    assert [option for option in psr.FitOptions.__annotations__ if f"\n    {option}: " not in text] == []


def test_the_main_functions_have_examples():
    main = ("cfa", "sem", "growth", "lavaan", "compare", "invariance", "read_data", "simulate", "monte_carlo")
    assert [name for name in main if f"pysemrobust.{name}" not in WITH_EXAMPLES] == []


def needing_r(name):
    return [pytest.mark.r] if re.search(r">>> .*(crosscheck|to_lavaan)\(", PUBLIC[name].__doc__) else []


@pytest.mark.parametrize("name", [pytest.param(name, marks=needing_r(name)) for name in WITH_EXAMPLES])
def test_examples_print_what_they_show(name, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    package = lavaan_syntax if name.startswith("lavaan_syntax") else psr
    known = {"psr": psr} | {each: getattr(package, each) for each in package.__all__}
    examples = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), known, name, None, 0)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", psr.SemWarning)
        assert not runner.run(examples, out=report.append).failed, "".join(report)
