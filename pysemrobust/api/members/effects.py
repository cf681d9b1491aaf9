"""The members of a `Fit` that give effects and simple slopes."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from pysemrobust.core.checks import truth

if TYPE_CHECKING:
    from matplotlib.figure import Figure


from pysemrobust.api.members.base import Holder, PathLike, computes


class Effects(Holder):
    __slots__ = ()

    @computes
    def effects(
        self,
        outcome: str | Sequence[str] | None = None,
        cause: str | Sequence[str] | None = None,
        *,
        paths: bool = False,
        standardized: bool | str = False,
        given: Mapping[str, object] | None = None,
        level: float = 0.95,
        boot_ci_type: str | None = None,
    ) -> pd.DataFrame:
        """Direct, indirect and total effects, with errors and intervals by the fit's own method.

        Args:
            outcome: The variables that are affected; by default, all that are regressed on something.
            cause: The variables that affect them; by default, all the predictors.
            paths: Whether to add a "specific" effect for each route, with its mediators in `through`.
            standardized: True for "std.all", or "std.lv" or "std.nox".
            given: Values at which to hold moderators, by name, for conditional effects.
            level: The intervals' confidence level, between 0 and 1.
            boot_ci_type: After a bootstrap, "perc" (the default), "bca.simple", "norm" or "basic".

        Returns:
            Rows with `lhs rhs effect group est se z pvalue ci_lower ci_upper`; `lhs` is the outcome.

        Examples:
            >>> fit = psr.sem("examples/democracy.lav", "examples/democracy.csv")
            >>> fit.effects("dem65", "ind60").set_index("effect")["est"].round(2).to_dict()
            {'direct': 0.57, 'indirect': 1.24, 'total': 1.81}
        """
        from pysemrobust.postfit.effects.decomposition import effects

        return effects(
            self._fitted, outcome, cause, truth("paths", paths), standardized, given, level, boot_ci_type
        )

    @computes
    def simple_slopes(
        self,
        outcome: str,
        focal: str,
        moderator: str,
        at: object = None,
        *,
        product: str | None = None,
        given: Mapping[str, object] | None = None,
        level: float = 0.95,
        boot_ci_type: str | None = None,
    ) -> pd.DataFrame:
        """The slope of one predictor at some values of another, with which it interacts.

        Args:
            outcome: The dependent variable.
            focal: The predictor whose slope is wanted.
            moderator: The variable on which that slope depends.
            at: The moderator's values. By default its mean and one SD either side; or its categories, if
                it is nominal or has two values.
            product: Your own column or factor for the product, if the data do not show which it is.
            given: Values for any further moderators, by name; by default, their means.
            level: The intervals' confidence level, between 0 and 1.
            boot_ci_type: After a bootstrap, "perc" (the default), "bca.simple", "norm" or "basic".

        Returns:
            A row for each value, with `lhs rhs moderator group at est se z pvalue ci_lower ci_upper`.

        Examples:
            >>> fit = psr.sem("x6 ~ x4 + x1 + x4:x1", "examples/holzinger.csv")
            >>> fit.simple_slopes("x6", "x4", "x1", at=[4, 6])["est"].round(2).tolist()
            [0.59, 0.66]
        """
        from pysemrobust.postfit.effects import moderation, slopes

        groups = moderation.moderations(self._fitted, outcome, focal, moderator, product, given)
        return slopes.simple_slopes(groups, at, level, boot_ci_type)

    @computes
    def johnson_neyman(
        self,
        outcome: str,
        focal: str,
        moderator: str,
        *,
        product: str | None = None,
        given: Mapping[str, object] | None = None,
        level: float = 0.95,
        boot_ci_type: str | None = None,
    ) -> pd.DataFrame:
        """The ranges of a moderator in which the interval of `simple_slopes` excludes or includes zero.

        Args:
            outcome: The dependent variable.
            focal: The predictor whose slope is wanted.
            moderator: The variable on which that slope depends.
            product: Your own column or factor for the product, if the data do not show which it is.
            given: Values for any further moderators, by name; by default, their means.
            level: The intervals' confidence level, between 0 and 1.
            boot_ci_type: After a bootstrap, "perc" (the default), "bca.simple", "norm" or "basic".

        Returns:
            A row for each range from `lower` to `upper`: whether the `slope` is "negative", "positive" or
            "not significant" there, and the `share` of the cases in it.
        """
        from pysemrobust.postfit.effects import moderation, slopes

        groups = moderation.moderations(self._fitted, outcome, focal, moderator, product, given)
        return slopes.johnson_neyman(groups, level, boot_ci_type)

    @computes
    def plot_slopes(
        self,
        outcome: str,
        focal: str,
        moderator: str,
        path: PathLike | None = None,
        *,
        kind: str = "lines",
        at: object = None,
        labels: bool | Mapping[str, str] = True,
        product: str | None = None,
        given: Mapping[str, object] | None = None,
        level: float = 0.95,
        boot_ci_type: str | None = None,
    ) -> "Figure":
        """Plot an interaction, with a panel for each group. It needs matplotlib.

        Args:
            outcome: The dependent variable.
            focal: The predictor whose slope is wanted.
            moderator: The variable on which that slope depends.
            path: A file to write it to as well: .svg, .png or .pdf.
            kind: "lines" for the outcome against the predictor, or "johnson.neyman" for the slope and its
                interval against the moderator.
            at: The moderator's values that get a line, as in `simple_slopes`.
            labels: True for the data file's variable labels, False for the names, or texts by name.
            product: Your own column or factor for the product, if the data do not show which it is.
            given: Values for any further moderators, by name; by default, their means.
            level: The intervals' confidence level, between 0 and 1.
            boot_ci_type: After a bootstrap, "perc" (the default), "bca.simple", "norm" or "basic".

        Returns:
            A matplotlib figure.
        """
        from pysemrobust.postfit.effects.moderation import moderations
        from pysemrobust.report.slopes import plot_slopes

        groups = moderations(self._fitted, outcome, focal, moderator, product, given)
        return plot_slopes(groups, path, kind, at, labels, level, boot_ci_type)
