"""The result of a fit."""

from typing import TYPE_CHECKING, Any, NoReturn

from pysemrobust.api.equivalents import advice
from pysemrobust.api.members.base import fitted_of as fitted_of
from pysemrobust.api.members.diagnostics import Diagnostics
from pysemrobust.api.members.effects import Effects
from pysemrobust.api.members.reports import Reports
from pysemrobust.api.members.scales import Scales
from pysemrobust.api.members.tables import Tables
from pysemrobust.api.storage.state import rebuilt, stored


class Fit(Tables, Effects, Diagnostics, Scales, Reports):
    """A fitted model, as `cfa`, `sem`, `growth` and `lavaan` return it.

    It is immutable and can be pickled. What is costly is computed when it is first asked for.
    """

    __slots__ = ()

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            raise AttributeError(f"A Fit has no attribute {name!r}.{advice(name, dir(Fit))}")

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (stored(self._fitted),)

    def __repr__(self) -> str:
        fitted = self._fitted
        state = "no solution" if fitted.failure else f"{fitted.asymptotics.df} df"
        if not fitted.failure and not fitted.admissible:
            state += ", improper"
        return (
            f"<Fit: {fitted.plan.estimator}, {self.nobs} cases, {fitted.asymptotics.npar} "
            f"parameters, {state}>"
        )

    @property
    def converged(self) -> bool:
        """Whether the optimiser reached a minimum."""
        return self._fitted.converged

    @property
    def identified(self) -> bool:
        """Whether it converged to a point where the data determine every parameter."""
        return not self._fitted.failure

    @property
    def admissible(self) -> bool:
        """Whether it is identified, with no negative variance and no impossible correlation."""
        return self._fitted.admissible

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the fit warned of."""
        return tuple(map(str, self._fitted.notes))

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return sum(group.count for group in self._fitted.problem.sample.groups)

    @property
    def group_labels(self) -> tuple[str, ...]:
        """The groups' names, in the order in which the column `group` counts them; empty without groups."""
        return tuple(group.label for group in self._fitted.problem.sample.groups if group.label)


def restore(state: dict[str, Any]) -> Fit:
    """The fit that a pickle holds."""
    return Fit(rebuilt(state))


# Pickles name it as the first release did, so that each release opens them or says why it cannot.
restore.__module__ = "pysemrobust.storage"
