"""Fitting the same model in lavaan."""

import math
import warnings
from collections.abc import Iterable
from typing import Any

from pysemrobust.bridge.errors import LavaanWarning
from pysemrobust.bridge.r.session import Session, r_session
from pysemrobust.bridge.r.values import Frame
from pysemrobust.bridge.releases import release_of, untested
from pysemrobust.bridge.translation import inputs
from pysemrobust.bridge.translation.call import Call
from pysemrobust.bridge.translation.standins import side_by_side
from pysemrobust.bridge.translation.translate import translate
from pysemrobust.fitted import FittedModel


class Refit:
    """lavaan's fit, and what R has warned of so far."""

    def __init__(self, session: Session, fitted: FittedModel, *, draws: bool) -> None:
        self.session, self.warnings = session, list[str]()
        data, release = inputs.dataset(fitted.problem), release_of(session.lavaan_version)
        self.call = translate(fitted, data, release, draws=draws)
        self.call.notes += untested(session.lavaan_version)
        self.fit = self._run("fit_model", self.call.function, self.call.arguments)

    def _run(self, function: str, *arguments: object) -> Any:
        value, warned = self.session.call(function, *arguments)
        self.warnings += [text for text in warned if text not in self.warnings]
        return value

    def ask(self, function: str, *arguments: object) -> Any:
        """What a function of bridge.R says of the fit."""
        return self.session.read(self._run(function, self.fit, *arguments))

    @property
    def converged(self) -> bool:
        return bool(self.ask("converged")[0])

    def polish(self) -> None:
        """Let lavaan go on from where its optimiser stopped."""
        self.fit = self._run("polish", self.fit, self.call.function, self.call.arguments)

    def retry(self) -> None:
        """Let lavaan try its other starting values, and keep the better fit."""
        self.fit = self._run("retry", self.fit, self.call.function, self.call.arguments)

    def restart(self, estimates: Frame) -> bool:
        """Start lavaan at these estimates. Return whether it ends at a lower minimum, and keep that if so."""
        before = self.ask("minimum")[0] if self.converged else math.inf
        self.fit = self._run("restart", self.fit, self.call.function, self.call.arguments, estimates)
        return self.converged and bool(self.ask("minimum")[0] < before)

    def add_sandwich(self) -> None:
        """Give the fit the standard errors of correlated samples, if the call has waves."""
        if self.call.waves:
            self.fit = self._run("by_subject", self.fit, self.call.waves)

    def add_baseline(self) -> None:
        """Give the fit the call's own baseline model, if it has one."""
        if self.call.baseline and self.converged:
            self.fit = self._run("with_baseline", self.fit, self.call.baseline, self.call.arguments)

    def tests(self) -> dict[str, Any]:
        found: dict[str, Any] = self.ask("tests")
        if not self.call.second:
            return found
        arguments = self.call.arguments | self.call.second | {"se": "none"}
        second = self._run("fit_model", self.call.function, arguments)
        return dict(self.session.read(self._run("tests", second))) | found


def to_lavaan(fitted: FittedModel) -> Any:
    """lavaan's own fit of the same model, rows and options. What it cannot repeat is warned of."""
    with r_session() as session:
        refit = Refit(session, side_by_side(fitted), draws=True)
        refit.add_baseline()
        wrapped = session.wrapped(refit.fit)
    warn([*(f"Left out of lavaan's fit: {reason}" for reason in left_out(refit.call)), *refit.warnings])
    warn(untested(session.lavaan_version))
    return wrapped


def left_out(call: Call) -> list[str]:
    return list(dict.fromkeys(gap.reason for gap in call.gaps))


def warn(texts: Iterable[str]) -> None:
    for text in texts:
        warnings.warn(text, LavaanWarning, stacklevel=4)
