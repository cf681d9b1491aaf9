"""A population and a sampling design, from which data are drawn."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, Unpack

import numpy as np
import pandas as pd

from lavaan_syntax import Model
from pysemrobust.core.arrays import Floats
from pysemrobust.core.checks import truth
from pysemrobust.errors import ModelError, OptionError, suggest
from pysemrobust.io.model import load_model
from pysemrobust.sample.levels.layout import at_level, plain_name
from pysemrobust.simulation.checks import whole_number
from pysemrobust.simulation.equations import Equations, count_groups, population_equations, symmetric_root
from pysemrobust.simulation.laws import LawOptions, make_laws
from pysemrobust.simulation.layout import make_layout

Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None

#: Keeps the stream of the fixed values apart from that of any sample, even under the same seed.
_FIXED_STREAM = (0, 0)


class PopulationOptions(LawOptions, total=False):
    """The keyword options of `Population` and `simulate`."""

    participation: "Mapping[str, int] | pd.Series[int] | None"
    cluster_size: int | Sequence[int] | None
    standardized: bool
    fixed_seed: int


class Population:
    """A model in lavaan syntax with a value for each parameter, and how samples are drawn from it.

    A variance that is not written is 1, and a covariance or intercept 0. The options act on a variable's
    own part: its residual, or its value if it is exogenous. None of them changes the means and covariances
    that the model implies. With `level:` blocks and `cluster_size`, level 2 is drawn once for each cluster.

    Args:
        model: lavaan syntax with a value for each parameter, a file of it, or a parsed model.
        n: The size of each group, or a list of sizes.
        **options: Any of the following.

            - `distribution`: a scipy.stats distribution, for all variables or by name; normal by default.
            - `heteroskedastic`: `{"y": "x"}` makes y's residual variance proportional to x², and
              `{"y": ("x", 0.5)}` half of it.
            - `cluster_size`, `icc`: clusters of that size (or those sizes in turn), and the correlation
              within them.
            - `participation`: in place of `n`, a panel: the number of subjects with each pattern of waves,
              as `{"11": 80, "10": 20}`.
            - `wave_correlation`: the correlation between a subject's waves, for all variables or by name
              (or a matrix).
            - `fixed_latent`: exogenous variables whose values, drawn once by `fixed_seed`, all samples share.
            - `standardized`: whether variances that are not written bring their variable's variance to 1.

    Examples:
        >>> population = psr.Population("f =~ 1*y1 + 0.8*y2 + 0.6*y3", n=200)
        >>> population.draw(seed=1).shape
        (200, 3)
        >>> population.true_value("f", "=~", "y2")
        0.8
    """

    def __init__(
        self,
        model: str | os.PathLike[str] | Model,
        n: int | Sequence[int] | None = None,
        **options: Unpack[PopulationOptions],
    ) -> None:
        known = PopulationOptions.__optional_keys__
        for name in options.keys() - known:
            mend = suggest(name, known) or f" It takes n and {', '.join(sorted(known))}."
            raise OptionError(f"A population has no option {name!r}.{mend}")
        self.model = load_model(model)
        self._layout = layout = make_layout(
            n, options.get("participation"), options.get("cluster_size"), count_groups(self.model)
        )
        standardized = truth("standardized", options.get("standardized", False))
        self._groups = population_equations(self.model, len(layout.sizes), standardized)
        self._laws = make_laws(self._groups, layout, options)
        self._mixers = [_mixer(group) for group in self._groups]
        self._design = self._design_columns()
        if "fixed_seed" in options and not any(law.fixed_latent for law in self._laws.values()):
            raise OptionError("fixed_seed= draws the values of fixed_latent=, and there are none.")
        self._fixed = self._fixed_values(whole_number("fixed_seed", options.get("fixed_seed", 0), least=0))

    def __repr__(self) -> str:
        sizes = ", ".join(map(str, self._layout.sizes))
        return f"<Population of {', '.join(self._names(latent=False))}; n = {sizes}>"

    @property
    def group_labels(self) -> tuple[str, ...]:
        """The labels of the model's `group:` blocks, or else "1", "2", ...; empty without groups."""
        groups = len(self._groups)
        return (self.model.block_labels or tuple(map(str, range(1, groups + 1)))) * (groups > 1)

    @property
    def fit_options(self) -> dict[str, Any]:
        """The options that tell a fit of the design: any of `group`, `subject`, `cluster` and `ordered`."""
        ordinal = [name for name in self._laws if any(name in group.thresholds for group in self._groups)]
        return {name: name for name in self._design} | ({"ordered": ordinal} if ordinal else {})

    def true_value(self, lhs: str, op: str, rhs: str = "", group: int = 1, level: int = 1) -> float:
        """The value of a parameter, named as in `parameter_estimates()`.

        Args:
            lhs: The variable on the left.
            op: The operator: `=~`, `~`, `~~`, `~1`, `|` or `~*~`.
            rhs: The variable on the right; empty for an intercept.
            group: The group, counted from 1.
            level: 2 for the upper level of a two-level population.

        Returns:
            The value: 0 for a path or covariance that the population lacks, NaN for a variable that it lacks.
        """
        if op not in ("=~", "~", "~~", "~1", "|", "~*~") or not 1 <= group <= len(self._groups):
            raise OptionError(f"The population has no parameter '{lhs} {op} {rhs}' in group {group}.")
        if level not in (1, 2):
            raise OptionError(f"level= must be 1 or 2, not {level!r}.")
        return self._groups[group - 1].value(at_level(lhs, level), op, at_level(rhs, level))

    def draw(self, seed: Seed = None, *, latent: bool = False) -> pd.DataFrame:
        """One sample, sorted by group.

        Args:
            seed: A whole number, or numpy's `SeedSequence` or `Generator`; None for a new sample each time.
            latent: Whether the latent variables are columns too.
        """
        if not isinstance(seed, np.random.SeedSequence | np.random.Generator | None):
            seed = whole_number("seed", seed, least=0)
        rng, layout = np.random.default_rng(seed), self._layout
        draws = self._fixed | {
            name: law.draw(layout, rng) for name, law in self._laws.items() if not law.fixed_latent
        }
        columns = {name: np.full(len(layout.group), np.nan) for name in self._names(truth("latent", latent))}
        for group, mixer, rows in zip(self._groups, self._mixers, layout.slices, strict=True):
            values = self._solve(group, mixer @ np.array([draws[name][rows] for name in group.places]))
            for name in group.places if latent else group.observed:
                value, cuts = values[group.places[name]], group.thresholds.get(name)
                if (column := self._column(name)) != name and column in group.observed:
                    value = value + values[group.places[column]]
                columns[column][rows] = value if cuts is None else 1 + np.searchsorted(cuts, value)
        always_ordinal = set.intersection(*(set(group.thresholds) for group in self._groups))
        categories = {name: columns[name].astype(np.int64) for name in always_ordinal}
        return pd.DataFrame({**self._design, **columns, **categories})

    def _names(self, latent: bool) -> list[str]:
        observed = [name for group in self._groups for name in group.observed]
        return list(dict.fromkeys(map(self._column, [*observed, *(self._laws if latent else ())])))

    def _column(self, name: str) -> str:
        """An observed variable's parts add up to one column. Factors of one name at both levels keep two."""
        plain = plain_name(name)
        return name if plain in self._laws and plain not in self.model.observed else plain

    def _solve(self, group: Equations, own: Floats) -> Floats:
        """The variables (one a row) from their own parts, which are first given their changing variances."""
        for name, at in group.places.items():
            if setting := self._laws[name].heteroskedastic:
                driver, share = group.places[setting[0]], setting[1]
                effects = group.effects[driver]
                mean = effects @ group.intercepts
                ratio = (mean + effects @ own) ** 2 / (mean**2 + effects @ group.psi @ effects)
                own[at] *= np.sqrt(1 - share + share * ratio)
        return group.effects @ (own + group.intercepts[:, None])

    def _design_columns(self) -> dict[str, Any]:
        layout, columns = self._layout, {}
        if len(layout.sizes) > 1:
            labels = self.group_labels
            numbered = all(label == str(number) for number, label in enumerate(labels, 1))
            columns["group"] = layout.group + 1 if numbered else np.array(labels)[layout.group]
            if layout.panel:
                columns["subject"] = layout.subject + 1
        if layout.cluster is not None:
            columns["cluster"] = layout.cluster + 1
        for name in columns.keys() & map(plain_name, self._laws):
            raise ModelError(f"The design needs a column named {name!r}. Give that variable another name.")
        return columns

    def _fixed_values(self, seed: int) -> dict[str, Floats]:
        """Draws that are made to have exactly mean 0 and covariance I in each group (with divisor n).

        The parameters of fixed variables are their sample moments, which then are the model's values.
        """
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=_FIXED_STREAM))
        fixed = {name: law.draw(self._layout, rng) for name, law in self._laws.items() if law.fixed_latent}
        for group, rows in zip(self._groups, self._layout.slices, strict=True):
            if names := [name for name in fixed if name in group.places]:
                block = np.array([fixed[name][rows] - fixed[name][rows].mean() for name in names])
                left, lengths, right = np.linalg.svd(block, full_matrices=False)
                if len(lengths) < len(names) or lengths[-1] < 1e-8:
                    raise OptionError(
                        f"A group of {block.shape[1]} has too few distinct values of {', '.join(names)} for "
                        "fixed_latent= to give them the model's covariances. Make it larger."
                    )
                for name, values in zip(names, np.sqrt(block.shape[1]) * left @ right, strict=True):
                    fixed[name][rows] = values
        return fixed


def _mixer(group: Equations) -> Floats:
    """M with MM' = Ψ, which mixes draws only within a component, and alike in any order and any units."""
    spread, mixer = np.sqrt(np.diag(group.psi)), np.eye(len(group.psi))
    for component in group.components():
        if len(component) > 1:
            at = [group.places[name] for name in component]
            block = np.ix_(at, at)
            mixer[block] = symmetric_root(group.psi[block] / np.outer(spread[at], spread[at]))
    scaled: Floats = spread[:, None] * mixer
    return scaled


def simulate(
    model: str | os.PathLike[str] | Model,
    n: int | Sequence[int] | None = None,
    *,
    seed: Seed = None,
    latent: bool = False,
    **options: Unpack[PopulationOptions],
) -> pd.DataFrame:
    """Draw one sample from a population model.

    Args:
        model: lavaan syntax with a value for each parameter, a file of it, or a parsed model.
        n: The size of each group, or a list of sizes.
        seed: A whole number, or numpy's `SeedSequence` or `Generator`; None for a new sample each time.
        latent: Whether the latent variables are columns too.
        **options: Those of `Population`.

    Returns:
        A row for each case, sorted by group, with the design's columns first.

    Examples:
        >>> list(psr.simulate("y ~ c(0.2, 0.5)*x", n=[100, 150], seed=1))
        ['group', 'y', 'x']
    """
    return Population(model, n, **options).draw(seed, latent=latent)
