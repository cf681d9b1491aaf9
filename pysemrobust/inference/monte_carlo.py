"""Errors and intervals of curved functions from normal draws of their inputs (Preacher and Selig, 2012)."""

from typing import Any

import numpy as np

from pysemrobust.core.arrays import outer, unit_scale
from pysemrobust.core.blocks import Matrix
from pysemrobust.errors import InferenceWarning, Note, issue, listed
from pysemrobust.inference.quantities import Quantities
from pysemrobust.inference.uncertainty import Facts, Uncertainty, symmetric


class MonteCarloUncertainty(Uncertainty):
    """A linear function keeps the delta method's numbers, which are those of endless draws."""

    def __init__(self, matrix: Matrix, draws: int, seed: int) -> None:
        super().__init__(matrix)
        self.draws, self.seed = draws, seed

    def infer(self, found: Quantities, level: float, interval: str | None = None) -> dict[str, Any]:
        plain, curve = super().infer(found, level, interval), found.curve
        if curve is None or not np.isfinite(cov := self.joint(curve.jacobian)).all():
            return plain
        # The symmetric root of the correlations: the draws then follow neither units nor LAPACK's signs.
        scale = unit_scale(cov)
        roots, vectors = np.linalg.eigh(cov * outer(scale, scale))
        root = (vectors * np.sqrt(roots.clip(min=0))) @ vectors.T * np.sqrt(cov.diagonal().clip(min=0))
        normal = np.random.default_rng(self.seed).standard_normal((self.draws, len(cov)))
        with np.errstate(all="ignore"):
            values = curve.function(curve.inputs + normal @ root)
        se, lower, upper = (plain[name].copy() for name in ("se", "ci_lower", "ci_upper"))
        partly = []
        for row, own in zip(curve.rows.tolist(), values.T, strict=True):
            defined = own[np.isfinite(own)]
            if found.given[row] or not np.isfinite(found.values[row]):
                continue
            if len(defined) < len(own):
                partly.append(found.names[row])
            if len(defined) < 2:
                se[row] = lower[row] = upper[row] = np.nan
            elif np.ptp(defined) > 1e-12 * abs(found.values[row]):  # else a constant, but for rounding
                se[row] = defined.std(ddof=1)
                lower[row], upper[row] = np.quantile(defined, [(1 - level) / 2, (1 + level) / 2])
        if partly:
            text = f"Monte Carlo draws in which {listed(partly, 4)} is undefined are left out."
            issue([Note(text, InferenceWarning)])
        return symmetric(found.values, se, level) | {"ci_lower": lower, "ci_upper": upper}

    def facts(self) -> Facts:
        return [("Defined parameters", f"Monte Carlo, {self.draws} draws, seed {self.seed}")]
