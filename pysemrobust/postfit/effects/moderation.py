"""One group's regression of an outcome, as a function of a focal predictor and a moderator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from pysemrobust.core.arrays import Floats
from pysemrobust.errors import ModelError, ModelWarning, Note, OptionError, issue, listed
from pysemrobust.fitted import FittedModel
from pysemrobust.model.implied import Implied
from pysemrobust.model.structure import PATH, GroupModel
from pysemrobust.postfit.effects import arguments
from pysemrobust.postfit.effects.decomposition import present_paths
from pysemrobust.postfit.effects.products import Polynomial, Traced, indicators, traced
from pysemrobust.problem.nominal import Nominal
from pysemrobust.sample.group import GroupMoments, in_group
from pysemrobust.sample.levels.layout import at_level, plain_name


@dataclass(frozen=True, eq=False)
class Moderation:
    """`product` is the user's name for the product, if it has one. `given` holds other moderators."""

    fitted: FittedModel
    g: int
    outcome: str
    focal: str
    moderator: str
    product: str | None
    given: Mapping[str, float]
    level: int

    @property
    def model(self) -> GroupModel:
        return self.fitted.estimates.table.structure.groups[self.g]

    @property
    def group(self) -> GroupMoments:
        return self.fitted.problem.sample.groups[self.g]

    @property
    def nominal(self) -> Nominal | None:
        return arguments.nominals(self.fitted).get(self.moderator)

    @property
    def _moderators(self) -> Sequence[str]:
        return [self.moderator] if self.nominal is None else self.nominal.dummies

    @property
    def has_rows(self) -> bool:
        """Those of a two-level sample are the clusters' means."""
        return self.group.has_rows and not self.fitted.plan.two_level

    @cached_property
    def predictors(self) -> dict[str, tuple[int, int]]:
        """Each with the place of its path."""
        cells, names = self.model.cells[self.model.cells.kind == PATH], self.model.names
        places = zip(cells.row.tolist(), cells.column.tolist(), strict=True)
        return {
            plain_name(names[j]): (i, j) for i, j in places if names[i] == at_level(self.outcome, self.level)
        }

    @property
    def has_product(self) -> bool:
        return bool(self._written or self._made)

    @cached_property
    def _written(self) -> list[str]:
        """The products of the two that the model writes with a colon."""
        return [
            name
            for name in self.predictors
            if self.focal in (parts := name.split(":"))
            and any(parts.count(each) > (each == self.focal) for each in self._moderators)
        ]

    @cached_property
    def _made(self) -> dict[str, Traced | None]:
        """The products of the two that the user made. None stands for one that is taken on trust."""
        parts = self.focal, self.moderator
        candidates = [name for name in self.predictors if ":" not in name and name not in parts]
        if self.product is not None:
            candidates = [name for name in candidates if name == self.product]
        found: dict[str, Traced | None] = dict.fromkeys(candidates)
        if self.has_rows:
            found = {
                name: traced(self.model, self.group.rows, self._sample.mean, name, parts) for name in found
            }
        return {name: how for name, how in found.items() if how or name == self.product}

    def check(self) -> None:
        """Refuse what would give a wrong slope."""
        where, both = in_group(self.group.label), f"{self.focal!r} and {self.moderator!r}"
        if self.product is not None and self.product not in (*self._made, *self._written):
            raise OptionError(f"product={self.product!r} is no further predictor of {self.outcome!r}{where}.")
        if not self.has_product:
            raise ModelError(
                f"{self.outcome!r} is not regressed on a product of {both}{where}. Add {self.focal}:"
                f"{self.moderator} to its regression, or name your own product in product=."
            )
        ordinal = self.fitted.problem.switches.get("thresholds") or ()
        factors = [self.focal, self.moderator, *self.others]
        for part in (self.focal, self.moderator) if self._made else ():
            factors += [self.model.names[j] for j in indicators(self.model, part)]
        if ranked := [name for name in factors if name in ordinal]:
            raise ModelError(
                f"{ranked[0]!r} is ordinal, so its own slope is that of a latent response, while a product "
                "is made of its codes. Simple slopes need it continuous: leave it out of ordered=."
            )
        if self.fitted.plan.correlation:
            raise OptionError("correlation= rescales a product apart from its parts, so it gives no slopes.")
        if self.fitted.problem.options.get("std_ov"):
            fixed = {self.group.names[j] for j in self.group.fixed}
            written = {each for name in self._written for each in (name, *name.split(":"))}
            if None in self._made.values() or not written <= fixed:
                raise OptionError(
                    "std_ov=True has rescaled the product apart from its parts, so it gives no simple "
                    "slopes. Standardise the columns first, and fit without it."
                )
        for name in (name for name, how in self._made.items() if how is None):
            self._check_on_trust(name, both)

    def _check_on_trust(self, name: str, both: str) -> None:
        model = self.model
        markers = model.cells.column[present_paths(model) & model.loading & (model.fixed == 1)]
        for factor in {name, self.focal, self.moderator}.intersection(model.names[model.observed :]):
            if model.names.index(factor) not in markers:
                raise ModelError(
                    f"The scale of {name!r} need not be that of the product of {both}. Scale the factors by "
                    "markers, with the product of the two markers as that of the product."
                )
        if self.has_rows and indicators(model, self.moderator) and indicators(model, self.focal):
            text = (
                f"The data do not show {name!r} to be the product of {both}. The slopes are right only if "
                "it is, with no centring or rescaling but theirs."
            )
            issue([Note(text, ModelWarning)])

    def _places(self, name: str) -> list[int]:
        """A variable of two levels is the sum of its two parts."""
        if not (places := [j for j, each in enumerate(self.model.names) if plain_name(each) == name]):
            raise OptionError(
                f"{name!r} is in the model only as part of a product, so its mean is not known. Add it to "
                "the regression, or give its values."
            )
        return places

    def knows_mean(self, name: str) -> bool:
        options = self.fitted.problem.options
        return name not in self.group.names or "sample_cov" not in options or "sample_mean" in options

    def mean(self, name: str) -> float:
        """The sample's for an observed variable, and the model's for a factor."""
        if not self.knows_mean(name):
            raise OptionError(f"The mean of {name!r} is not known. Give sample_mean=, or its values.")
        places = self._places(name)
        return float(
            (self._sample.mean if places[0] < self.model.observed else self._implied.all_mean)[places].sum()
        )

    def sd(self, name: str) -> float:
        """Of an observed variable, with the divisor N − 1."""
        places, group = self._places(name), self.group
        if places[0] < self.model.observed:
            factor = 1.0 if group.unbiased else group.count / (group.count - 1)
            return float(np.sqrt(factor * self._sample.cov[places, places].sum()))
        if not (variance := self._implied.all_cov[places, places].sum()) > 0:
            raise ModelError(f"The variance of {name!r} is not positive{in_group(group.label)}.")
        return float(np.sqrt(variance))

    def seen(self, name: str) -> Floats:
        """The distinct values in the rows; none for a factor, or without rows."""
        if name not in self.group.names or not self.has_rows:
            return np.empty(0)
        values = np.unique(self.group.rows[:, :][self.group.names.index(name)])
        return np.compress(np.isfinite(values), values)

    @property
    def _implied(self) -> Implied:
        return self.fitted.estimates.points[self.g].implied

    @property
    def _sample(self) -> GroupMoments | Implied:
        """The observed moments. An ordinal sample's are given the covariates, so the model's serve."""
        return self._implied if self.fitted.plan.ordinal else self.group

    @cached_property
    def others(self) -> dict[str, float]:
        """The further variables on which the slope depends, each at its given value or its mean."""
        products = [parts for name in self.predictors if self.focal in (parts := name.split(":"))]
        names = [name for parts in products for name in parts if name not in self._moderators]
        names = [name for name in names if name != self.focal or [self.focal] * 2 in products]
        return {name: self.given[name] if name in self.given else self.mean(name) for name in names}

    def _polynomial(self, name: str, implied: Implied) -> Polynomial:
        if name not in self._made:
            return [(1.0, tuple(name.split(":")))]
        if (how := self._made[name]) is None:
            return [(1.0, (self.focal, self.moderator))]
        return how.polynomial(implied, [self.mean(part) for part in how.parts])

    def _values(self, at: Floats) -> dict[str, Any]:
        """`at` holds the moderator's values, or the positions of its categories."""
        if self.nominal is None:
            return self.others | {self.moderator: at}
        return self.others | {name: 1.0 * (at == k) for k, name in enumerate(self.nominal.dummies, 1)}

    def slopes(self, implied: Implied, at: Floats) -> Floats:
        """The derivative of the outcome by the focal predictor: (stack, values of the moderator)."""
        values = self._values(at)
        slopes = np.zeros((len(implied.paths), len(at)))
        for name, (i, j) in self.predictors.items():
            path = implied.paths[:, i, j, None]
            for multiple, parts in self._polynomial(name, implied):
                for k in (k for k, part in enumerate(parts) if part == self.focal):
                    slopes += path * multiple * prod(values[part] for part in parts[:k] + parts[k + 1 :])
        return slopes

    def predicted(self, focal: Floats, at: float) -> Floats:
        """The outcome at values of the focal predictor, with the other predictors at their means."""
        implied = self._implied
        values = self._values(np.array(at)) | {self.focal: focal}
        predicted = np.full(len(focal), self.mean(self.outcome))
        for name, place in self.predictors.items():
            path = implied.paths[place]
            for multiple, parts in self._polynomial(name, implied):
                if values.keys() & parts:
                    value = prod(values[part] if part in values else self.mean(part) for part in parts)
                    predicted += path * multiple * (value - self._expected(parts))
        return predicted

    def _expected(self, parts: tuple[str, ...]) -> float:
        if len(parts) == 1 or ":".join(parts) in map(plain_name, self.group.names):
            return self.mean(":".join(parts))
        first, second = map(self._places, parts)
        return prod(map(self.mean, parts)) + float(self._implied.all_cov[np.ix_(first, second)].sum())


def moderations(
    fitted: FittedModel, outcome: object, focal: object, moderator: object, product: object, given: object
) -> list[Moderation]:
    """One for each group in which the outcome has predictors, at each level that has the product."""
    fitted.require_solution("simple slopes")
    named = {"outcome": outcome, "focal": focal, "moderator": moderator}
    y, x, z = (arguments.variable(fitted, role, name) for role, name in named.items())
    if (nominal := arguments.nominals(fitted).get(x)) is not None:
        raise OptionError(f"{x!r} has a slope for each dummy. Name one as focal: {listed(nominal.dummies)}.")
    own = None if product is None else arguments.variable(fitted, "product", product)
    held = arguments.held_values(fitted, "given", given)
    places = [(g, level) for g in range(len(fitted.estimates.points)) for level in (1, 2)]
    groups = [Moderation(fitted, g, y, x, z, own, held, level) for g, level in places]
    levels = {each.level for each in groups if each.has_product} or {1}
    groups = [each for each in groups if each.level in levels]
    if not (groups := [each for each in groups if each.predictors]):
        raise ModelError(f"{y!r} is regressed on nothing. The outcome is named first.")
    for each in groups:
        each.check()
    if idle := [name for name in held if not any(name in each.others for each in groups)]:
        raise OptionError(f"given= names {listed(idle)}, which is no further moderator of {x!r}.")
    return groups
