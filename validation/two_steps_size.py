"""How often sam()'s tests reject a true model at 5%, and its intervals cover a product's paths.

python validation/two_steps_size.py [REPLICATIONS] [kinds]

With `kinds`, the same is found for ordinal items, least squares, a rotation and two levels.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import pysemrobust as psr

ITEMS = [f"x{j}" for j in range(1, 13)]
FACTORS = "".join(f"{name} =~ {' + '.join(ITEMS[3 * j : 3 * j + 3])};" for j, name in enumerate("abcd"))
TESTS = ["sign.flip", "satorra.bentler", "mean.var.adjusted"]


def sample(
    rng: np.random.Generator, units: int, size: int, skewed: bool, product: float = 0.0
) -> pd.DataFrame:
    """A chain of four factors. In clusters, a fifth of each source's variance is the cluster's."""

    def draw(rows: int) -> np.ndarray:
        return (rng.chisquare(3, (16, rows)) - 3) / 6**0.5 if skewed else rng.normal(size=(16, rows))

    sources = draw(units * size)
    if size > 1:
        sources = 0.8**0.5 * sources + 0.2**0.5 * draw(units).repeat(size, axis=1)
    factors = sources[:4]
    factors[1] += 0.5 * factors[0]
    factors[2] += 0.5 * factors[1] + product * factors[0] * factors[1]
    factors[3] += 0.5 * factors[2]
    items = factors.repeat(3, axis=0).T * np.tile([1, 0.8, 0.7], 4) + 0.7 * sources[4:].T
    return pd.DataFrame(items, columns=ITEMS).assign(unit=np.arange(units).repeat(size))


def sizes(replications: int) -> None:
    for units, size, skewed in ((60, 1, False), (100, 1, True), (15, 10, False)):
        for method in ("local", "global"):
            rng, found = np.random.default_rng(units), []
            design = {"cluster": "unit"} if size > 1 else {}
            for _ in range(replications):
                data, model = sample(rng, units, size, skewed), FACTORS + "b ~ a; c ~ b; d ~ c"
                fit = psr.sam(model, data, sam_method=method, test=TESTS, se="none", **design)
                if fit.converged:
                    found.append(fit.tests().pvalue < 0.05)
            rates = pd.DataFrame(found).mean().round(3).to_dict()
            print(
                f"{units} units of {size}, skewed={skewed}, {method}, {len(found)} fits: {rates}", flush=True
            )


def coverage(replications: int) -> None:
    rng, found, truth = np.random.default_rng(1), {"twostep": [], "local": []}, [0.0, 0.5, 0.3]
    for _ in range(replications):
        data = sample(rng, 300, 1, False, truth[-1])
        for se, own in found.items():
            fit = psr.sam(FACTORS.split("d =~")[0] + "c ~ a + b + a:b", data, se=se, test="none")
            paths = fit.parameter_estimates().query("op == '~'")
            own.append(np.abs(paths.est - truth) < 1.96 * paths.se)
    for se, own in found.items():
        print(f"se={se}: {np.mean(own, axis=0).round(3)}", flush=True)


def kinds(replications: int) -> None:
    """Coverage is of the path from b to c, which is 0.5 with markers."""
    chain = FACTORS + "b ~ a; c ~ b; d ~ c"
    rotated = f"efa('e')*a + efa('e')*d =~ {' + '.join(ITEMS[:3] + ITEMS[9:])};"
    rotated += "b =~ x4 + x5 + x6; c =~ x7 + x8 + x9; b ~ a + d; c ~ b"
    three = FACTORS.split("d =~")[0] + "b ~ a; c ~ b"
    studies = {
        "ordinal": (chain, 500, 1, {"ordered": True}),
        "ULS": (chain, 300, 1, {"estimator": "ULS"}),
        "rotation": (rotated, 300, 1, {}),
        "two levels": (f"level: 1\n{three}\nlevel: 2\n{three}", 150, 10, {"cluster": "unit"}),
    }
    for name, (model, units, size, options) in studies.items():
        for method in ("local", "global"):
            rng, found = np.random.default_rng(1), []
            for _ in range(replications):
                data = sample(rng, units, size, name == "ULS")
                if name == "ordinal":
                    data[ITEMS] = np.digitize(data[ITEMS], [-0.6, 0.7])
                elif name == "rotation":  # d becomes a factor that nothing else is related to
                    data[ITEMS[9:]] = sample(rng, units, size, False)[ITEMS[:3]].to_numpy()
                fit = psr.sam(model, data, sam_method=method, **options)
                if fit.converged:
                    path = fit.parameter_estimates().query("lhs == 'c' and op == '~'")
                    covered = np.abs(path.est - 0.5) < 1.96 * path.se
                    found.append([fit.fit_measures("pvalue.scaled").item() < 0.05, *covered])
            rejected, *covered = np.mean(found, axis=0).round(3)
            print(f"{name}, {method}, {len(found)} fits: rejects {rejected}, covers", *covered, flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", psr.SemWarning)
    count = int(sys.argv[1]) if sys.argv[1:] else 500
    for study in (kinds,) if "kinds" in sys.argv else (sizes, coverage):
        study(count)
