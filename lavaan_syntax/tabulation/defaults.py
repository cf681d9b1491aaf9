"""One section's parameters: those written, those that lavaan adds, and whether each is free."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations, combinations_with_replacement

from ..model import NO_MODIFIERS, Model, Term
from ..options import Settings
from .drafts import Draft, modify
from .roles import Roles
from .sections import Section


def row_bound(terms: Sequence[Term], roles: Roles) -> int:
    """An upper bound on the number of rows, known before they are made."""
    observed, latent, exogenous, _ = roles.variables
    pairs = sum(
        math.comb(len(names), 2) for names in (exogenous, roles.latent_x, roles.outcomes, *roles.covarying)
    )
    return len(terms) + pairs + 3 * len(observed) + 2 * len(latent) + sum(roles.thresholds.values())


def section_drafts(
    model: Model, section: Section, settings: Settings, partial: frozenset[str]
) -> list[Draft]:
    """The rows of one section in lavaan's order, before any is tied to another."""
    terms, place = section.terms, (section.group, section.level)
    drafts = [Draft(term.lhs, term.op, term.rhs, *place, term) for term in terms]
    drafts += [Draft(*key, *place) for key in added_rows(terms, section.roles, settings)]
    rules = _Rules(section, settings, partial)
    for draft in drafts:
        rules.apply(draft)
        if draft.term and draft.term.modifiers is not NO_MODIFIERS:
            modify(model, draft, draft.term)
        if not model.from_table:  # which does not record its parameterisation
            rules.derive(draft)
    return drafts


def added_rows(terms: Sequence[Term], roles: Roles, settings: Settings) -> list[tuple[str, str, str]]:
    """The lhs, op and rhs of each row that lavaan adds to those written."""
    written = {(term.lhs, term.op, term.rhs) for term in terms}
    written.update([(term.rhs, "~~", term.lhs) for term in terms if term.op == "~~"])
    return [key for key in dict.fromkeys(_automatic(roles, settings)) if key not in written]


def _automatic(roles: Roles, settings: Settings) -> Iterator[tuple[str, str, str]]:
    observed, latent, exogenous, ordinal = roles.variables
    for name, count in roles.thresholds.items():
        yield from ((name, "|", f"t{number}") for number in range(1, count + 1))
    yield from ((name, "~~", name) for name in roles.endogenous + latent)
    if settings.auto_cov_lv_x or settings.auto_cov_x:
        yield from ((lhs, "~~", rhs) for lhs, rhs in combinations(roles.latent_x, 2))
    if settings.auto_cov_x:
        yield from ((lhs, "~~", rhs) for lhs in roles.latent_x for rhs in exogenous)
    if settings.auto_cov_y:
        yield from ((lhs, "~~", rhs) for lhs, rhs in combinations(roles.outcomes, 2))
    yield from ((lhs, "~~", rhs) for lhs, rhs in combinations_with_replacement(exogenous, 2))
    for names in roles.covarying:
        yield from ((lhs, "~~", rhs) for lhs, rhs in combinations(names, 2))
    yield from ((name, "~*~", name) for name in ordinal)
    if settings.meanstructure:
        yield from ((name, "~1", "") for name in observed + latent)
    if settings.group_w_free:
        yield "group", "%", "w"


class _Rules:
    """Fixes the rows of one section that lavaan fixes unless a modifier says otherwise."""

    def __init__(self, section: Section, settings: Settings, partial: frozenset[str]) -> None:
        self.section = section
        self.partial = partial
        self.roles = roles = section.roles
        self.settings = settings
        self.latent = frozenset(roles.variables.latent)
        self.latent_x = frozenset(roles.latent_x)
        self.exogenous = frozenset(roles.variables.exogenous)
        # What this group shares with the first, which identifies parameters that the first must fix.
        self.shared = settings.group_equal if section.later else frozenset()
        has_markers = settings.auto_fix_first and not settings.std_lv
        factors = self.latent - {*roles.efa, *roles.composites}
        self.unmarked = set(factors if has_markers and "loadings" not in settings.effect_coding else ())
        if settings.auto_fix_first:
            self.unmarked.update(roles.composites)

    def apply(self, row: Draft) -> None:
        if row.op != "%":
            self._by_kind(row)
        if row.op in ("~1", "|") and row.lhs in self.section.above:
            row.fix(0.0)  # its mean and thresholds are at level 2

    def _by_kind(self, row: Draft) -> None:
        if row.op in ("=~", "<~"):
            row.kind = "loadings" if row.op == "=~" else "composite.weights"
            if row.lhs in self.unmarked:
                self.unmarked.remove(row.lhs)
                if not (row.kind in self.shared and row.name in self.partial):
                    row.fix(1.0)
        elif self.roles.follows_from_composite(row.lhs, row.op, row.rhs):
            row.fix(None)
        elif row.op == "~":
            row.kind = "regressions"
        elif row.lhs in self.exogenous:
            self._covariate_moment(row)
        elif row.op == "~1":
            self._intercept(row)
        elif row.op == "|":
            row.kind = "thresholds"
            if not (row.term or self.settings.auto_th):
                raise ValueError(
                    f"the model lacks the threshold '{row.lhs} | {row.rhs}'; write it, or set auto_th=True"
                )
        elif row.op == "~*~":
            if not (row.term or self._frees_scale(row.lhs, "delta")):
                row.fix(1.0)
        elif row.lhs != row.rhs:
            self._covariance(row)
        elif row.lhs in self.latent:
            self._factor_variance(row)
        else:
            self._residual_variance(row)

    def derive(self, row: Draft) -> None:
        """Of an ordinal variable's residual variance and scale factor, one follows from the other."""
        delta = self.settings.parameterization == "delta"
        if row.lhs == row.rhs and row.lhs in self.roles.thresholds and row.op == ("~~" if delta else "~*~"):
            row.derived = True
            if delta:
                row.fix(1.0)

    def _covariate_moment(self, row: Draft) -> None:
        settings = self.settings
        if settings.fixed_x:
            row.exo = True
            row.fix(None)
        elif not (settings.int_ov_free if row.op == "~1" else settings.auto_var or row.lhs != row.rhs):
            row.fix(0.0)

    def _intercept(self, row: Draft) -> None:
        shared = self.shared
        if row.lhs in self.latent:
            row.kind = "means"
            identified = "intercepts" in shared and "means" not in shared and self._has_own_means(row.lhs)
            free = self.settings.int_lv_free or identified
        else:
            row.kind = "intercepts"
            ordinal = row.lhs in self.roles.thresholds
            free = (
                self._shared_thresholds(row.lhs) > 0 and not self._shares_intercept(row.lhs)
                if ordinal
                else self.settings.int_ov_free
            )
        if not (free or row.term):
            row.fix(0.0)

    def _has_own_means(self, factor: str) -> bool:
        """Whether the means of a factor's indicators are at its level. A shared one's is at level 2."""
        if self.section.level != 1:
            return True
        indicators = (term.rhs for term in self.section.terms if term.op == "=~" and term.lhs == factor)
        return not any(name in self.section.above or name in self.latent for name in indicators)

    def _shares_intercept(self, name: str) -> bool:
        return "intercepts" in self.shared and f"{name}~1" not in self.partial

    def _shared_thresholds(self, name: str) -> int:
        if "thresholds" not in self.shared:
            return 0
        return sum(f"{name}|t{rank + 1}" not in self.partial for rank in range(self.roles.thresholds[name]))

    def _frees_scale(self, name: str, parameterization: str) -> bool:
        """Whether equalities identify a response's scale: two of its thresholds and intercept do.

        An equal loading stands in for thresholds that `group_partial` releases.
        """
        settings = self.settings
        if settings.parameterization != parameterization or "thresholds" not in self.shared:
            return False
        count = self.roles.thresholds[name] if "loadings" in self.shared else self._shared_thresholds(name)
        return (settings.auto_delta or parameterization == "theta") and count + self._shares_intercept(
            name
        ) > 1

    def _covariance(self, row: Draft) -> None:
        row.kind = "lv.covariances" if row.lhs in self.latent else "residual.covariances"
        if row.lhs in self.latent and row.rhs in self.latent:
            settings = self.settings
            orthogonal = settings.orthogonal_x if row.lhs in self.latent_x else settings.orthogonal_y
            rotated = row.lhs in self.roles.efa and self.roles.efa[row.lhs] == self.roles.efa.get(row.rhs)
            if not (row.term or rotated) and (settings.orthogonal or orthogonal):
                row.fix(0.0)

    def _factor_variance(self, row: Draft) -> None:
        row.kind = "lv.variances"
        if not (self.settings.std_lv or row.lhs in self.roles.efa):
            self._variance(row)
        elif "loadings" not in self.shared or "lv.variances" in self.shared or row.term:
            row.fix(1.0)

    def _residual_variance(self, row: Draft) -> None:
        row.kind = "residuals"
        if row.lhs not in self.roles.thresholds or self.section.level == 2:
            self._variance(row)
        elif not (row.term or self._frees_scale(row.lhs, "theta")):
            row.fix(1.0)

    def _variance(self, row: Draft) -> None:
        single = self.settings.auto_fix_single and row.lhs in self.roles.single_indicators
        if not row.term and (single or not self.settings.auto_var):
            row.fix(0.0)
