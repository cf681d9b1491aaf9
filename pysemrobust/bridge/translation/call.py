"""A call of lavaan, as it is being put together."""

from dataclasses import dataclass, field

from pysemrobust.bridge.gaps import Gap, Scope
from pysemrobust.bridge.r.installation import Version
from pysemrobust.bridge.r.values import Value
from pysemrobust.core.arrays import Ints

#: The first release known to have the defaults that pysemrobust follows, and the next series.
CURRENT: Version = (0, 6, 21)
SEVEN: Version = (0, 7)


@dataclass(eq=False)
class Call:
    """`function(**arguments)` in one release of lavaan.

    `gaps` are what it does not repeat, and `notes` what it was told beyond the user's options.
    `positions` are those of the data frame's rows in the user's data. `second` holds the changed arguments
    of a second fit, for tests that lavaan cannot give together with the others.
    """

    function: str
    release: Version
    arguments: dict[str, Value] = field(default_factory=dict)
    gaps: list[Gap] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    positions: Ints | None = None
    second: dict[str, Value] = field(default_factory=dict)
    weight: str = ""  # lavaan's estimator, where that is not the fit's own

    @property
    def old(self) -> bool:
        return self.release < CURRENT

    def lacks(self, scope: Scope, reason: str) -> None:
        self.gaps.append(Gap(scope, reason))
