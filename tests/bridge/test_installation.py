"""Each failure to start R gives the command that mends it."""

import os
import subprocess
import sys
from importlib import metadata

import pytest

from pysemrobust.bridge.errors import RUnavailableError
from pysemrobust.bridge.r import installation
from tests.samples import EXAMPLES


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Pretend that a version of R, and some Python packages, are installed."""

    def install(r, **packages):
        (tmp_path / "library" / "base").mkdir(parents=True)
        (tmp_path / "library" / "base" / "DESCRIPTION").write_text(f"Package: base\nVersion: {r}\n")
        monkeypatch.setenv("R_HOME", str(tmp_path))

        def version(name):
            if (key := name.replace("-", "_")) not in packages:
                raise metadata.PackageNotFoundError(name)
            return packages[key]

        monkeypatch.setattr(metadata, "version", version)

    return install


@pytest.mark.parametrize(
    ("r", "packages", "mend"),
    [
        ("4.2.2", {}, r'not installed\. Run: \S+ -m pip install "rpy2==3\.5\.17"$'),
        ("4.6.0", {}, r'not installed.*--upgrade "rpy2>=3\.6\.7"$'),
        ("4.2.2", {"rpy2": "3.6.9", "rpy2_rinterface": "3.6.7"}, r'R 4\.2\.2.*uninstall.*"rpy2==3\.5\.17"$'),
        ("4.4.3", {"rpy2": "3.6.6", "rpy2_rinterface": "3.6.7"}, r'rpy2 3\.6\.7 .*"rpy2==3\.5\.17"$'),
        ("4.6.1", {"rpy2": "3.5.17"}, r'R 4\.6\.1.*"rpy2>=3\.6\.7"$'),
        ("4.2.2", {"rpy2": "3.4.5"}, r'rpy2 3\.4\.5 .*"rpy2==3\.5\.17"$'),
    ],
)
def test_a_missing_or_mismatched_rpy2(machine, r, packages, mend):
    machine(r, **packages)
    with pytest.raises(RUnavailableError, match=mend):
        installation.require_installation()


@pytest.mark.parametrize(
    ("r", "version"), [("4.2.2", "3.5.17"), ("4.4.3", "3.6.4"), ("4.5.1", "3.5.17"), ("4.6.0", "3.6.7")]
)
def test_pairs_that_work_are_let_through(machine, r, version):
    machine(r, rpy2=version, rpy2_rinterface=version)
    assert installation.require_installation() is None


def test_no_r(monkeypatch, tmp_path):
    monkeypatch.delenv("R_HOME", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(sys, "platform", "linux")
    with pytest.raises(RUnavailableError, match="apt-get install r-base-dev r-cran-lavaan"):
        installation.require_installation()


def test_r_home_without_r(monkeypatch, tmp_path):
    monkeypatch.setenv("R_HOME", str(tmp_path))
    with pytest.raises(RUnavailableError, match="holds no R"):
        installation.require_installation()


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | environment
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


START = """
from pysemrobust.bridge.r.session import r_session, RUnavailableError
try:
    r_session().__enter__()
except RUnavailableError as error:
    print(error)
"""


@pytest.mark.r
def test_an_rpy2_that_does_not_load(tmp_path):
    (tmp_path / "rpy2").mkdir()
    (tmp_path / "rpy2" / "__init__.py").write_text("raise ImportError('undefined symbol: R_getVar')")
    said = python(START, PYTHONPATH=str(tmp_path))
    assert "R_getVar" in said and "pip install --force-reinstall" in said


@pytest.mark.r
def test_no_lavaan(tmp_path):
    (tmp_path / "profile").write_text(
        'for (name in c("utils", "stats", "methods", "tools", "compiler", "graphics", "grDevices")) '
        "library(name, character.only = TRUE)\n"
        'assign(".lib.loc", tempdir(), envir = environment(.libPaths))\n'
    )
    said = python(START, R_PROFILE_USER=str(tmp_path / "profile"))
    assert "cannot load lavaan" in said and 'install.packages("lavaan"' in said


def test_fitting_and_exporting_never_start_r(tmp_path):
    code = f"""
import sys, pysemrobust as psr
psr.crosscheck, psr.CrossCheck
psr.cfa("f =~ x1 + x2 + x3", {str(EXAMPLES / "holzinger.csv")!r}).to_r({str(tmp_path / "fit.R")!r})
print([name for name in sys.modules if name.startswith("rpy2")])
"""
    assert python(code, PATH="").strip() == "[]" and (tmp_path / "fit.R").exists()


@pytest.mark.r
def test_starting_r_leaves_the_library_path_for_child_processes():
    code = START + "import os\nprint(os.environ['LD_LIBRARY_PATH'])"
    path = os.environ.get("LD_LIBRARY_PATH", "/nowhere")
    assert python(code, LD_LIBRARY_PATH=path).strip() == path
