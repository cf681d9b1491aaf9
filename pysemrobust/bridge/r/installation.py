"""Finding R and rpy2 before either is loaded: a mismatched pair can take the process down."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path

from pysemrobust.bridge.errors import RUnavailableError

Version = tuple[int, ...]

#: From this release rpy2 needs R 4.5, and R 4.6 needs this release.
_NEW_RPY2 = (3, 6, 7)
INSTALL_LAVAAN = """Rscript -e 'install.packages("lavaan", repos = "https://cloud.r-project.org")'"""


def version_of(text: str) -> Version:
    """(0, 6, 14) for "0.6-14"."""
    return tuple(map(int, re.findall(r"\d+", text)[:3]))


def require_installation() -> None:
    """Raise, with the command that mends it, unless R and an rpy2 that suits it are installed."""
    r, rpy2 = r_version(r_home()), rpy2_version()
    if rpy2 is None:
        raise RUnavailableError(f"Calling R needs rpy2, which is not installed. Run: {install_rpy2(r)}")
    if r and not _suits(version_of(rpy2), version_of(r)):
        raise RUnavailableError(f"rpy2 {rpy2} does not work with R {r}. Run: {install_rpy2(r)}")


def failed_start(error: BaseException) -> RUnavailableError:
    """The error for an rpy2 that is installed but does not load, as when it was built for another R."""
    r = r_version(r_home())
    command = install_rpy2(r, "--force-reinstall --no-cache-dir ")
    return RUnavailableError(f"rpy2 {rpy2_version()} could not start R {r} ({error}). Run: {command}")


def r_home() -> Path:
    """R's folder, found as rpy2 finds it."""
    if given := os.environ.get("R_HOME"):
        if not (Path(given) / "library" / "base").is_dir():
            unset = "set R_HOME=" if sys.platform == "win32" else "unset R_HOME"
            raise RUnavailableError(f"R_HOME is {given}, which holds no R. Run: {unset}")
        return Path(given)
    if found := _home_from_path() or _home_from_registry():
        return Path(found)
    raise RUnavailableError(
        f"R is not installed, or is not on the PATH. Set R_HOME to its folder, or run: {_install_r()}"
    )


def _home_from_path() -> str:
    if (program := shutil.which("R")) is None:
        return ""
    try:
        lines = subprocess.run([program, "RHOME"], capture_output=True, text=True, check=True).stdout
    except (OSError, subprocess.SubprocessError):
        return ""
    return lines.strip().rpartition("\n")[2]


def _home_from_registry() -> str:
    if sys.platform == "win32":
        import winreg

        for hive in (winreg.HKEY_CURRENT_USER, winreg.HKEY_LOCAL_MACHINE):
            try:
                with winreg.OpenKey(hive, r"Software\R-core\R") as key:
                    return str(winreg.QueryValueEx(key, "InstallPath")[0])
            except OSError:
                continue
    return ""


def r_version(home: Path) -> str:
    """R's version, or "" if its folder does not tell."""
    try:
        description = (home / "library" / "base" / "DESCRIPTION").read_text(errors="replace")
    except OSError:
        return ""
    found = re.search(r"^Version:\s*(\S+)", description, re.MULTILINE)
    return found[1] if found else ""


def rpy2_version() -> str | None:
    """The version of the part that links to R, which from 3.6 is a package of its own."""
    try:
        whole = metadata.version("rpy2")
    except metadata.PackageNotFoundError:
        whole = None
    if whole is not None and version_of(whole) < (3, 6):
        return whole
    try:
        return metadata.version("rpy2-rinterface")
    except metadata.PackageNotFoundError:
        return whole


def _suits(rpy2: Version, r: Version) -> bool:
    return r >= (4, 5) if rpy2 >= _NEW_RPY2 else r < (4, 6) and rpy2 >= (3, 5, 17)


def install_rpy2(r: str, flags: str = "") -> str:
    """The command that installs the rpy2 for this version of R."""
    quote = (lambda text: subprocess.list2cmdline([text])) if sys.platform == "win32" else shlex.quote
    pip = f"{quote(sys.executable)} -m pip"
    if not r or version_of(r) >= (4, 5):
        return f'{pip} install {flags}--upgrade "rpy2>=3.6.7"'
    command = f'{pip} install {flags}"rpy2==3.5.17"'
    # The parts of 3.6 share a folder with 3.5, and pip would leave them there.
    if version_of(rpy2_version() or "0") >= (3, 6):
        return f"{pip} uninstall -y rpy2 rpy2-rinterface rpy2-robjects && {command}"
    return command


def _install_r() -> str:
    commands = {"darwin": "brew install r", "win32": "winget install RProject.R"}
    if sys.platform not in commands and shutil.which("dnf"):
        return "sudo dnf install R"
    return commands.get(sys.platform, "sudo apt-get install r-base-dev r-cran-lavaan")
