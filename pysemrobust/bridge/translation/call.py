"""A call of lavaan, as it is being put together."""

from dataclasses import dataclass, field

from pysemrobust.bridge.gaps import Gap, Scope
from pysemrobust.bridge.r.values import Value
from pysemrobust.bridge.releases import Release
from pysemrobust.core.arrays import Ints


@dataclass(eq=False)
class Call:
    """`function(**arguments)` in one release of lavaan.

    `gaps` are what it does not repeat, and `notes` what it was told beyond the user's options.
    `positions` are those of the data frame's rows in the user's data. `second` holds the changed arguments
    of a second fit, for tests that lavaan cannot give together with the others. `waves` holds each
    wave's rows and subjects, if the standard errors are to be made of lavaan's matrices and those.
    `hidden` are variables of lavaan's model that the fit's tables do not show, and `baseline` the text of
    the baseline model, if that is not lavaan's own.
    """

    function: str
    release: Release
    arguments: dict[str, Value] = field(default_factory=dict)
    gaps: list[Gap] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    positions: Ints | None = None
    second: dict[str, Value] = field(default_factory=dict)
    waves: list[Value] = field(default_factory=list)
    weight: str = ""  # lavaan's estimator, where that is not the fit's own
    written_out: str = ""  # why lavaan is given every parameter, if the kind of fit calls for that
    hidden: tuple[str, ...] = ()
    baseline: str = ""

    def lacks(self, scope: Scope, reason: str) -> None:
        self.gaps.append(Gap(scope, reason))
