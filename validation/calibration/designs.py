"""Populations with known truth. `misfit` 0 makes the model true."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pysemrobust.core.arrays import Floats

Law = Callable[[np.random.Generator, tuple[int, ...]], Floats]


@dataclass(frozen=True)
class Design:
    """`truth` is by label. With `narrow` options, the test is that of the model under them against itself."""

    draw: Callable[[np.random.Generator, float], pd.DataFrame]
    model: str
    truth: dict[str, float]
    misfit: float = 0.0
    options: dict[str, object] = field(default_factory=lambda: {"estimator": "MLM"})
    narrow: dict[str, object] = field(default_factory=dict)


def normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    return rng.standard_normal(shape)


def skewed(rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """Skewness 1.6 and excess kurtosis 4."""
    return (rng.gamma(1.5, size=shape) - 1.5) / 1.5**0.5


def questionnaire(factors: int, items: int, cases: int, law: Law, misfit: float, tails: float = 0) -> Design:
    """Loadings of 1 and 0.8. With `tails`, each case is multiplied by one scale, as in a multivariate t."""
    names = [[f"y{k}_{j}" for j in range(items)] for k in range(factors)]
    loadings = np.kron(np.eye(factors), [1.0] + [0.8] * (items - 1))

    def draw(rng: np.random.Generator, size: float) -> pd.DataFrame:
        common = 0.4**0.5 * law(rng, (cases, 1)) + 0.6**0.5 * law(rng, (cases, factors))
        values = common @ loadings + 0.8 * law(rng, (cases, factors * items))
        values[:, items - 1 :: items] += size * np.roll(common, 1, axis=1)
        if tails:
            values *= np.sqrt((tails - 2) / rng.chisquare(tails, (cases, 1)))
        return pd.DataFrame(values, columns=[name for own in names for name in own])

    model = "; ".join(f"f{k} =~ {' + '.join(own)}" for k, own in enumerate(names))
    model = model.replace("y0_1", "loading*y0_1") + "; f0 ~~ variance*f0"
    return Design(draw, model, {"loading": 0.8, "variance": 1.0}, misfit)


def likert(design: Design) -> Design:
    """The same normal items, cut into four uneven categories. The marker's response has variance 1.64."""

    def draw(rng: np.random.Generator, size: float) -> pd.DataFrame:
        return design.draw(rng, size).apply(np.digitize, bins=[-0.8, 0.3, 1.3])

    truth = {"loading": 0.8 * (1.64 / 1.28) ** 0.5, "variance": 1 / 1.64}
    return replace(design, draw=draw, truth=truth, options={"ordered": True})


def incomplete(design: Design) -> Design:
    """A third of each other item is missing where the first is below zero."""

    def draw(rng: np.random.Generator, size: float) -> pd.DataFrame:
        data = design.draw(rng, size)
        gone = (rng.random(data.shape) < 1 / 3) & (data.iloc[:, :1] < 0).to_numpy()
        gone[:, 0] = False
        return data.mask(gone)

    return replace(design, draw=draw, options={"missing": "fiml", "estimator": "MLR"})


def invariant(design: Design) -> Design:
    """Two groups, with equal loadings and intercepts tested against none. Misfit raises one intercept."""

    def draw(rng: np.random.Generator, size: float) -> pd.DataFrame:
        first, second = design.draw(rng, 0), design.draw(rng, 0)
        second["y0_2"] += size
        return pd.concat([first.assign(g=1), second.assign(g=2)])

    model = design.model.replace("loading*", "").replace("variance*", "")
    options = design.options | {"group": "g"}
    return Design(draw, model, {}, design.misfit, options, {"group_equal": ["loadings", "intercepts"]})


def schools(count: int, misfit: float, strata: int = 0) -> Design:
    """Clusters of 6 to 50 rows, with a covariate of the cluster and one of the case."""
    unit = np.repeat(np.arange(count), np.resize([6, 10, 18, 28, 50], count))

    def draw(rng: np.random.Generator, size: float) -> pd.DataFrame:
        def nested(share: float) -> Floats:
            return share**0.5 * normal(rng, (count,))[unit] + (1 - share) ** 0.5 * skewed(rng, unit.shape)

        w, x = nested(1.0), nested(0.15)
        factor = 0.3 * w + 0.4 * x + nested(0.2)
        items = {f"y{j}": own * factor + 0.7 * nested(0.1) for j, own in enumerate([1, 0.8, 0.9, 0.7])}
        items["y2"] += size * x
        return pd.DataFrame(items | {"w": w, "x": x, "unit": unit, "area": unit % max(strata, 1)})

    model = "f =~ y0 + loading*y1 + y2 + y3; f ~ path*w + x; f ~~ variance*f"
    options: dict[str, object] = {"estimator": "MLM", "cluster": "unit"} | (
        {"strata": "area"} if strata else {}
    )
    return Design(draw, model, {"loading": 0.8, "path": 0.3, "variance": 1.0}, misfit, options)


def two_levels(count: int) -> Design:
    """One factor at each level, in clusters of 6 to 50 rows."""
    unit = np.repeat(np.arange(count), np.resize([6, 10, 18, 28, 50], count))

    def draw(rng: np.random.Generator, size: float) -> pd.DataFrame:
        def level(rows: int) -> Floats:
            return skewed(rng, (rows, 1)) * [1, 0.8, 0.8, 0.8] + 0.6 * normal(rng, (rows, 4))

        values = level(len(unit)) + 0.6 * level(count)[unit]
        values[:, 2:] += size * normal(rng, (len(unit), 1))
        return pd.DataFrame(values, columns=["y0", "y1", "y2", "y3"]).assign(unit=unit)

    model = "level: 1\nf =~ y0 + y1 + y2 + y3\nlevel: 2\nb =~ y0 + loading*y1 + y2 + y3; b ~~ variance*b"
    return Design(
        draw, model, {"loading": 0.8, "variance": 0.36}, 0.35, {"estimator": "MLR", "cluster": "unit"}
    )


def mediation(cases: int) -> Design:
    """The mediator's variance grows with the cause."""

    def draw(rng: np.random.Generator, size: float) -> pd.DataFrame:
        x = skewed(rng, (cases,))
        m = 0.4 * x + skewed(rng, (cases,)) * np.sqrt(0.5 + 0.5 * x**2)
        return pd.DataFrame({"x": x, "m": m, "y": 0.35 * m + 0.2 * x + skewed(rng, (cases,))})

    return Design(draw, "m ~ path*x; y ~ b*m + x; product := path*b", {"path": 0.4, "product": 0.14})


DESIGNS = {
    "10 clusters": schools(10, 0.35),
    "15 clusters": schools(15, 0.25),
    "30 clusters": schools(30, 0.14),
    "50 clusters": schools(50, 0.1),
    "100 clusters": schools(100, 0.07),
    "24 clusters in 12 strata": schools(24, 0.18, strata=12),
    "20 clusters, two levels": two_levels(20),
    "6 items, 50 cases, skewed": questionnaire(2, 3, 50, skewed, 0.9),
    "12 items, 100 cases, skewed": questionnaire(3, 4, 100, skewed, 0.35),
    "12 items, 500 cases, skewed": questionnaire(3, 4, 500, skewed, 0.14),
    "20 items, 100 cases, normal": questionnaire(4, 5, 100, normal, 0.35),
    "20 items, 100 cases, t(5)": questionnaire(4, 5, 100, normal, 0.45, tails=5),
    "30 items, 200 cases, skewed": questionnaire(5, 6, 200, skewed, 0.25),
    "60 items, 300 cases, skewed": questionnaire(10, 6, 300, skewed, 0.2),
    "12 items, 120 cases, FIML": incomplete(questionnaire(3, 4, 120, skewed, 0.35)),
    "12 items, 150 cases, ordinal": likert(questionnaire(3, 4, 150, normal, 0.35)),
    "invariance, 2 groups of 50": invariant(questionnaire(2, 4, 50, skewed, 0.7)),
    "mediation, 50 cases": mediation(50),
    "mediation, 200 cases": mediation(200),
}
