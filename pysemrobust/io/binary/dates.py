"""The dates and periods that Stata, SPSS and SAS store as numbers with a display format."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pysemrobust.errors import DataWarning, Note, issue
from pysemrobust.io import formats

_SECOND, _DAY = 1000, 86_400_000
_FIRST, _LAST = np.datetime64("0001-01-01", "ms"), np.datetime64("9999-12-31T23:59:59", "ms")


@dataclass(frozen=True)
class Calendar:
    """What a column counts: steps of `milliseconds` since `origin`."""

    origin: str
    milliseconds: int

    def dates(self, counts: NDArray[np.float64], where: str) -> NDArray[np.datetime64]:
        """Return the dates. One outside the years 1 to 9999 is made missing, with a warning."""
        origin = np.datetime64(self.origin, "ms")
        low, high = ((limit - origin).astype(float) / self.milliseconds for limit in (_FIRST, _LAST))
        far = (counts < low) | (counts > high)
        if far.any():
            text = f"{where} holds a date outside the years 1 to 9999, which was made missing. Correct it."
            issue([Note(text, DataWarning)])
        absent = far | np.isnan(counts)
        elapsed = (np.where(absent, 0, counts) * self.milliseconds).round()
        dates: NDArray[np.datetime64] = origin + elapsed.astype("timedelta64[ms]")
        dates[absent] = np.datetime64("NaT")
        return dates


_STATA = {r"%-?t?d": Calendar("1960-01-01", _DAY), r"%-?t[cC]": Calendar("1960-01-01", 1)}
_SPSS = {r"[AEJS]?DATE|YMDHMS|QYR|MOYR|WKYR": Calendar("1582-10-14", _SECOND)}
_SAS = {
    r"DATETIME|DATEAMPM|MDYAMPM|(E|B|IS)8601DT": Calendar("1960-01-01", _SECOND),
    r"DATE|DDMMYY|MMDDYY|YYMMDD|MONYY|WEEKDAT|WORDDAT|(E|B|IS)8601DA": Calendar("1960-01-01", _DAY),
}
_CALENDARS = {
    formats.STATA: _STATA,
    formats.SPSS: _SPSS,
    formats.PORTABLE: _SPSS,
    formats.SAS: _SAS,
    formats.TRANSPORT: _SAS,
}
_PERIODS_IN_A_YEAR = {"w": 52, "m": 12, "q": 4, "h": 2}


def calendar_of(kind: formats.Format, display: str) -> Calendar | None:
    """Return the calendar of a column with this display format, if it holds dates."""
    return next((each for start, each in _CALENDARS[kind].items() if re.match(start, display)), None)


def period_labels(counts: NDArray[np.float64], display: str) -> dict[float, str]:
    """Name the values of a column of Stata's periods as Stata shows them: 236 in %tq is 2019q1."""
    match = re.match(r"%-?t([wmqh])", display)
    if match is None:
        return {}
    labels = {}
    for count in np.unique(counts[counts == np.floor(counts)]).tolist():
        years, part = divmod(int(count), _PERIODS_IN_A_YEAR[match[1]])
        labels[count] = f"{1960 + years}{match[1]}{part + 1}"
    return labels
