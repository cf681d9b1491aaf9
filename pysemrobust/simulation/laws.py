"""How each variable's own part is drawn: its distribution, and what it shares across rows."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Protocol, TypeAlias, TypedDict, TypeVar, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from pysemrobust.core.arrays import Floats, Ints
from pysemrobust.errors import OptionError, suggest
from pysemrobust.sample.levels.layout import level_of, plain_name
from pysemrobust.simulation.checks import proportion
from pysemrobust.simulation.equations import Equations, symmetric_root
from pysemrobust.simulation.layout import Layout

Value = TypeVar("Value")
Matrix: TypeAlias = tuple[tuple[float, ...], ...]


@runtime_checkable
class Distribution(Protocol):
    """What is needed of a distribution. Those of scipy.stats, such as `chi2(1)`, have it."""

    def mean(self) -> Any: ...
    def std(self) -> Any: ...
    def rvs(self, *, size: Any, random_state: np.random.Generator) -> Any: ...


class LawOptions(TypedDict, total=False):
    distribution: Distribution | Mapping[str, Distribution] | None
    heteroskedastic: Mapping[str, str | tuple[str, float]] | None
    icc: float | Mapping[str, float] | None
    wave_correlation: float | Mapping[str, ArrayLike] | None
    fixed_latent: str | Collection[str] | None


@dataclass(frozen=True, eq=False)
class Standardized:
    """A distribution moved and scaled to mean 0 and variance 1."""

    source: Distribution
    mean: float
    sd: float

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Standardized) and self._key() == other._key()

    def _key(self) -> tuple[object, ...]:
        """Two calls of `chi2(1)` give two objects, but one distribution."""
        source: Any = self.source
        frozen = all(hasattr(source, part) for part in ("dist", "args", "kwds"))
        family = (type(source.dist), source.args, source.kwds) if frozen else id(source)
        return family, self.mean, self.sd


@dataclass(frozen=True)
class Law:
    """One variable's settings, under the options' names. `wave_correlation` holds the matrix's root."""

    distribution: Standardized | None = None
    heteroskedastic: tuple[str, float] | None = None
    icc: float = 0.0
    wave_correlation: Matrix | None = None
    fixed_latent: bool = False

    def draw(self, layout: Layout, rng: np.random.Generator) -> Floats:
        """A value of mean 0 and variance 1 for each row."""
        own = self._for_units(layout.subject, layout, rng)
        if not self.icc or layout.cluster is None:
            return own
        return math.sqrt(1 - self.icc) * own + math.sqrt(self.icc) * self._for_units(
            layout.cluster, layout, rng
        )

    def _for_units(self, unit: Ints, layout: Layout, rng: np.random.Generator) -> Floats:
        """One draw for each unit (a subject or a cluster) in each wave, handed out to its rows."""
        units = int(unit.max()) + 1
        if not layout.panel:
            return self._independent((units,), rng)[unit]
        draws = self._independent((units, len(layout.sizes)), rng)
        if self.wave_correlation is not None:
            draws = draws @ np.array(self.wave_correlation)
        return draws[unit, layout.group]

    def _independent(self, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        if (found := self.distribution) is None:
            return rng.standard_normal(shape)
        draws: Floats = np.asarray(found.source.rvs(size=shape, random_state=rng), float)
        return (draws - found.mean) / found.sd


def make_laws(groups: Sequence[Equations], layout: Layout, options: LawOptions) -> dict[str, Law]:
    """The law of each variable of any group."""
    names = list(dict.fromkeys(name for group in groups for name in group.places))
    if upper := [name for name in names if level_of(name) == 2]:
        _check_levels(layout, options)
        options = {**options, "icc": 0.0}
    if options.get("icc") is not None and layout.cluster is None:
        raise OptionError("icc= needs clusters. Give cluster_size= too.")
    if options.get("icc") is None and layout.cluster is not None:
        raise OptionError("cluster_size= needs icc=, the correlation within clusters (which may be 0).")
    if options.get("wave_correlation") is not None and not (layout.panel and len(groups) > 1):
        raise OptionError(
            "wave_correlation= needs a panel of two waves or more. Give participation=, not n=."
        )
    if not isinstance(options.get("heteroskedastic"), Mapping | None):
        raise OptionError("heteroskedastic= must map variables to what drives their variance, as {'y': 'x'}.")
    fixed = options.get("fixed_latent")
    fixed = (
        []
        if fixed is None
        else fixed
        if isinstance(fixed, Iterable) and not isinstance(fixed, str)
        else [fixed]
    )
    given = {**options, "fixed_latent": dict.fromkeys(fixed, True)}
    readers: dict[str, Callable[[Any], Any]] = {
        "distribution": _standardized,
        "heteroskedastic": _driver,
        "icc": lambda value: proportion("icc", value),
        "wave_correlation": lambda value: _wave_root(value, len(groups)),
        "fixed_latent": bool,
    }
    settings = {
        option: _by_variable(option, given.get(option), names, read) for option, read in readers.items()
    }
    settings["icc"] |= dict.fromkeys(upper, 1.0)
    laws = {
        name: Law(**{option: found[name] for option, found in settings.items() if name in found})
        for name in names
    }
    for group in groups:
        _check_components(group, laws)
        _check_roles(group, laws)
    return laws


def _check_levels(layout: Layout, options: LawOptions) -> None:
    if layout.panel:
        raise OptionError(
            "participation= does not go with a two-level population. Give n= and cluster_size=."
        )
    if layout.cluster is None:
        raise OptionError("A two-level population needs cluster_size=, the rows in each cluster.")
    for name in ("icc", "heteroskedastic", "fixed_latent"):
        if options.get(name) is not None:
            raise OptionError(f"{name}= does not go with a two-level population.")


def _by_variable(
    option: str, given: object, names: list[str], read: Callable[[Any], Value]
) -> dict[str, Value]:
    """A mapping sets the variables that it names, at both levels, and any other value sets them all."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        return dict.fromkeys(names, read(given))
    known = [plain_name(name) for name in names]
    for name in given:
        if name not in known:
            raise OptionError(
                f"{option}= names {name!r}, which the population lacks.{suggest(str(name), known)}"
            )
    return {name: read(given[plain]) for name, plain in zip(names, known, strict=True) if plain in given}


def _standardized(source: object) -> Standardized:
    wanted = "distribution= needs a scipy.stats distribution with its parameters, such as stats.chi2(1)"
    if not isinstance(source, Distribution):
        raise OptionError(f"{wanted}, not {source!r}.")
    try:
        mean, sd = float(source.mean()), float(source.std())
    except TypeError:
        raise OptionError(f"{wanted}, for one variable.") from None
    if not (math.isfinite(mean) and 0 < sd < math.inf):
        raise OptionError(f"distribution= needs a finite, positive variance; one has {sd**2}.")
    return Standardized(source, mean, sd)


def _driver(value: object) -> tuple[str, float]:
    match value:
        case str():
            return value, 1.0
        case (str() as name, share):
            return name, proportion("heteroskedastic", share)
    raise OptionError(f"heteroskedastic= needs a variable's name, or a name and a share, not {value!r}.")


def _wave_root(value: Any, waves: int) -> Matrix:
    try:
        matrix = np.array(value, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if not matrix.ndim:
        matrix = np.where(np.eye(waves), 1.0, matrix)
    usable = matrix.shape == (waves, waves) and np.isfinite(matrix).all()
    usable = usable and np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)
    if not usable or (root := symmetric_root(matrix)) is None:
        raise OptionError(
            f"wave_correlation= needs a correlation that {waves} waves can all have with each other, or a "
            f"{waves} × {waves} correlation matrix, not {value!r}."
        )
    return tuple(map(tuple, root.tolist()))


def _check_components(group: Equations, laws: dict[str, Law]) -> None:
    """Variables that covary are mixed from the same draws, so none could keep a law of its own."""
    for first, *others in group.components():
        for other in others:
            for field in fields(Law):
                if getattr(laws[first], field.name) != getattr(laws[other], field.name):
                    raise OptionError(
                        f"{first} and {other} are joined by covariances, so {field.name}= must be the same "
                        "for both. To let it differ, regress one on the other in place of the covariance."
                    )


def _check_roles(group: Equations, laws: dict[str, Law]) -> None:
    places = group.places
    scaled = [name for name in places if laws[name].heteroskedastic]
    for name, at in places.items():
        law = laws[name]
        if law.fixed_latent and (group.paths[at].any() or law.heteroskedastic):
            raise OptionError(f"fixed_latent= takes exogenous variables, and {name} depends on others.")
        if law.heteroskedastic is None:
            continue
        driver = law.heteroskedastic[0]
        problem = f"heteroskedastic= lets {driver!r} drive the variance of {name}, but"
        if driver not in places:
            raise OptionError(f"{problem} a group with {name} lacks it.{suggest(driver, places)}")
        for other in scaled:
            if group.effects[places[driver], places[other]]:
                raise OptionError(f"{problem} it depends on the heteroskedastic {other}. Choose another.")
        if not group.covariance[places[driver], places[driver]]:
            raise OptionError(f"{problem} it is constant. Choose another.")
