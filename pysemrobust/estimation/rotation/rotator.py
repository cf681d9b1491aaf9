"""The rotation of one matrix of loadings: its search, the order and signs of its factors, and its slopes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysemrobust.core.arrays import Bools, Floats, blocks, outer, transposed
from pysemrobust.errors import EstimationError, InferenceWarning, Note
from pysemrobust.estimation.rotation.criteria import Criterion, criterion
from pysemrobust.estimation.rotation.search import Turns, descend, nearest_orthogonal, turned
from pysemrobust.options.rotation import BIFACTOR, Rotation

#: The random starts are the same in every fit, whatever the seed of its bootstrap.
_SEED = 1947
#: How far a chosen minimum is refined: a jackknife and a numerical slope take differences of such minima.
_FINE = 1e-11
#: A rival's criterion is within this share of the best, and a standardised loading differs by so much.
_NEAR_EQUAL, _DIFFERENT = 0.02, 0.1
#: If fewer than `_OFTEN` starts reach the lowest value, to this share, a lower one is easily missed.
_OFTEN, _SAME_VALUE, _MORE_STARTS = 8, 1e-6, 170
#: Asparouhov and Muthén (2009) order factors by the items that have this share of their largest loading.
_SALIENT = 0.8
#: The step of a central difference, in standardised units.
_STEP = 1e-6
#: A criterion whose least curvature is below this share of its greatest is flat.
_FLAT = 1e-7


@dataclass(frozen=True, eq=False)
class Rotator:
    """A rotation for one block, which `where` names. Loadings come with their items' standard deviations."""

    rotation: Rotation
    wanted: Floats
    mask: Floats
    where: str

    @cached_property
    def criterion(self) -> Criterion:
        return criterion(self.rotation, self.wanted, self.mask)

    def weights(self, loadings: Floats, sd: Floats) -> Floats:
        """What each row of the loadings of uncorrelated factors is multiplied by before it is judged."""
        rotation = self.rotation
        if rotation.row_weights == "none":
            return 1 / sd[..., None] if rotation.std_ov else np.ones_like(sd[..., None])
        weights: Floats = 1 / np.linalg.norm(loadings, axis=-1, keepdims=True)
        return weights

    def descend(self, loadings: Floats, sd: Floats, starts: Floats, tolerance: float = _FINE) -> Turns:
        rotation, weighted = self.rotation, loadings * self.weights(loadings, sd)
        orthogonal = rotation.orthogonal or rotation.method == "promax"
        return descend(self.criterion, weighted, starts, orthogonal, tolerance, rotation.max_iterations)

    def completed(self, loadings: Floats, sd: Floats, turns: Floats) -> Floats:
        """The turns after promax's second step: a regression on a power of the varimax loadings."""
        if self.rotation.method != "promax":
            return turns
        varimax = (loadings / sd[..., None] if self.rotation.std_ov else loadings) @ turns
        slopes = np.linalg.pinv(varimax) @ (varimax * np.abs(varimax) ** (self.rotation.constant - 1))
        second = transposed(np.linalg.inv(slopes))
        second /= np.linalg.norm(second, axis=-2, keepdims=True)
        return turns @ second

    def best(self, loadings: Floats, sd: Floats) -> "Minimum":
        """The lowest minimum that is found from the principal axes and from the random starts."""
        rotation, factors = self.rotation, loadings.shape[1]
        standard = loadings / sd[:, None]
        axes = np.linalg.eigh(standard.T @ standard)[1][:, ::-1]
        axes = axes * _signs(standard @ axes)
        if factors == 1:
            return Minimum(self, loadings, sd, axes, np.nan, (1, 1), ())
        turns, values, tried = self._minima(loadings, sd, axes)
        turn, value, converged = (each[0] for each in self.descend(loadings, sd, turns[[values.argmin()]]))
        if not converged:
            raise self._failure(turn[None])
        own, others = turned(standard, turn), turned(standard, turns)
        gaps = np.abs(others @ matching(others, own) - own).max(axis=(1, 2))
        near = values - value <= _NEAR_EQUAL * abs(value) + rotation.tolerance**2
        notes = []
        if (rivals := near & (gaps > _DIFFERENT)).any():
            rival = np.flatnonzero(rivals)[values[rivals].argmin()]
            notes.append(
                f"The {rotation.method} rotation{self.where} has another solution that is nearly as simple "
                f"(criterion {values[rival]:.4g} against {value:.4g}), in which a standardised loading "
                f"differs by {gaps[rival]:.2f}. Both fit equally well, and the standard errors do not cover "
                "the choice. Try another rotation, a target or fewer factors, and trust what they share."
            )
        warned = tuple(Note(text, InferenceWarning) for text in notes)
        return Minimum(
            self, loadings, sd, turn, float(value), (int((gaps <= _DIFFERENT).sum()), tried), warned
        )

    def _minima(self, loadings: Floats, sd: Floats, axes: Floats) -> tuple[Floats, Floats, int]:
        """The turns and values at which searches converged, and the number of starts."""
        rotation, rng = self.rotation, np.random.default_rng(_SEED)

        def random(count: int) -> Floats:
            return axes @ nearest_orthogonal(rng.standard_normal((count, *axes.shape)))

        starts = np.concatenate([axes[None], random(rotation.starts)])
        found = self.descend(loadings, sd, starts, rotation.tolerance)
        if not found.converged.any():
            raise self._failure(found.turns)
        values = found.values[found.converged]
        lowest = np.isclose(values, values.min(), rtol=_SAME_VALUE, atol=rotation.tolerance**2)
        if rotation.more_starts and lowest.sum() < _OFTEN:
            more = self.descend(loadings, sd, random(_MORE_STARTS), rotation.tolerance)
            found = Turns(*(np.concatenate(pair) for pair in zip(found, more, strict=True)))
        return found.turns[found.converged], found.values[found.converged], len(found.values)

    def _failure(self, turns: Floats) -> EstimationError:
        start = f"The {self.rotation.method} rotation{self.where} failed"
        if np.median(np.linalg.svd(turns, compute_uv=False)[:, -1]) < 0.1:
            return EstimationError(
                f"{start}: its factors collapse, with correlations near ±1. Ask for fewer factors, "
                "an orthogonal rotation, or a criterion that favours correlation less."
            )
        return EstimationError(
            f"{start}: it reached no minimum within {self.rotation.max_iterations} steps. Raise max_iter in "
            "rotation_args=, or try another rotation or fewer factors."
        )


def _signs(loadings: Floats) -> Floats:
    return np.where(loadings.sum(axis=0) < 0, -1.0, 1.0)


def matching(stack: Floats, like: Floats) -> Floats:
    """For each matrix of loadings, the signed permutation of its columns that matches them with `like`'s.

    The most alike pair is matched first, and then the most alike of the rest.
    """
    products, each, factors = transposed(stack) @ like, np.arange(len(stack)), like.shape[1]
    sizes, chosen = np.abs(products), np.zeros_like(products)
    for _ in range(factors):
        row, column = np.divmod(sizes.reshape(len(stack), -1).argmax(axis=1), factors)
        chosen[each, row, column] = np.where(products[each, row, column] < 0, -1.0, 1.0)
        sizes[each, row] = sizes[each, :, column] = -1.0
    return chosen


@dataclass(frozen=True, eq=False)
class Minimum:
    """Where the search ended for the sample's `loadings`, and how many starts `reached` it, of how many."""

    rotator: Rotator
    loadings: Floats
    sd: Floats
    found: Floats
    value: float
    reached: tuple[int, int]
    notes: tuple[Note, ...]

    @cached_property
    def _unarranged(self) -> Floats:
        return (
            self.rotator.completed(self.loadings, self.sd, self.found) if len(self.found) > 1 else self.found
        )

    @cached_property
    def arrangement(self) -> Floats:
        """The signed permutation that orders the factors and makes each one's loadings sum above zero."""
        rotation, turn = self.rotator.rotation, self._unarranged
        loadings = turned(self.loadings, turn)
        keys = np.arange(len(turn), dtype=float)
        if rotation.order == "sumofsquares":
            keys = -(turn.T @ turn @ loadings.T @ loadings).diagonal()
        elif rotation.order == "index":
            salient = np.abs(loadings) >= _SALIENT * np.abs(loadings).max(axis=0)
            keys = np.arange(len(loadings)) @ salient / salient.sum(axis=0)
        if rotation.method in BIFACTOR:
            keys[0] = -np.inf
        signs: Floats = np.ones(len(turn))
        if rotation.method == "none":
            signs = _signs(loadings.diagonal()[None])
        elif rotation.reflect:
            signs = _signs(loadings)
        return np.diag(signs)[:, np.argsort(keys, kind="stable")]

    @property
    def turn(self) -> Floats:
        return self._unarranged @ self.arrangement

    def follow(self, loadings: Floats, sd: Floats) -> tuple[Floats, Bools]:
        """The turns of a stack of other loadings, and which were found.

        Each search starts where its factors are nearest to the sample's, and ends in their order and signs.
        """
        standard, own = loadings / sd[..., None], self.loadings / self.sd[:, None]
        starts = nearest_orthogonal(transposed(standard) @ own) @ self.found
        if len(self.found) == 1:
            return starts @ self.arrangement, np.ones(len(starts), dtype=bool)
        turns, _, converged = self.rotator.descend(loadings, sd, starts)
        turns = self.rotator.completed(loadings, sd, turns)
        return turns @ matching(turned(standard, turns), turned(own, self.turn)), converged

    def _conditions(self, loadings: Floats, cov: Floats, residuals: Floats) -> Floats:
        """What is zero if loadings are in this rotation, for a stack: one for each ordered pair."""
        rotator, pairs = self.rotator, ~np.eye(len(self.found), dtype=bool)
        root = np.linalg.cholesky(cov)
        # lavaan's bordered standard errors weigh the rows as if the factors were uncorrelated.
        plain = loadings @ root if rotator.rotation.exact_slopes else loadings
        sd = np.sqrt((plain**2).sum(axis=-1) + residuals)
        if rotator.rotation.method == "promax":
            return turned(root, self.follow(loadings @ root, sd)[0])[:, pairs]
        weighted = loadings * rotator.weights(plain, sd)
        gradient = rotator.criterion(weighted @ self.arrangement.T)[1] @ self.arrangement
        inner = transposed(weighted) @ gradient
        if not rotator.rotation.orthogonal:
            conditions: Floats = (inner - np.einsum("...ii->...i", inner)[..., None] * cov)[:, pairs]
            return conditions
        size = (loadings * rotator.weights(self.loadings, self.sd)).std()
        both: Floats = np.triu(inner - transposed(inner)) / size**2 + np.tril(cov)
        return both[:, pairs]

    def slopes(self, residuals: Floats) -> tuple[Floats, Floats, Floats]:
        """The Jacobians of those conditions, whose number is the first axis.

        They are by the rotated loadings, by the factors' covariances, and by the items' residual variances.
        """
        loadings, cov, sd = turned(self.loadings, self.turn), self.turn.T @ self.turn, self.sd
        items, factors = loadings.shape
        steps = _STEP * np.concatenate([np.repeat(sd, factors), np.ones(factors**2), sd**2])
        cuts = [loadings.size, loadings.size + cov.size]

        def at(moves: Floats) -> Floats:
            first, second, third = np.split(moves, cuts, axis=1)
            second = second.reshape(-1, factors, factors)
            return self._conditions(
                loadings + first.reshape(-1, items, factors),
                cov + second + transposed(second),
                residuals + third,
            )

        moves = np.diag(steps)
        change = np.vstack([at(moves[part]) - at(-moves[part]) for part in blocks(len(moves), len(moves))])
        first, second, third = np.split(change.T / (2 * steps), cuts, axis=1)
        first, second = first.reshape(-1, items, factors), second.reshape(-1, factors, factors)
        self._require_curvature(loadings, cov, first, second)
        return first, second, third

    def _require_curvature(self, loadings: Floats, cov: Floats, by_loading: Floats, by_cov: Floats) -> None:
        """The conditions must change along every way of turning the factors that keeps their variances."""
        identity = np.eye(len(cov))
        row, column = np.nonzero(1 - identity)
        ways = outer(identity[row], identity[column] - cov[row, column, None] * identity[row])
        change = np.einsum("cij,wij->cw", by_cov, ways @ cov) - np.einsum(
            "cij,wij->cw", by_loading, loadings @ ways
        )
        sizes = np.linalg.svd(change, compute_uv=False)
        if not sizes[-1] > _FLAT * sizes[0]:
            raise EstimationError(
                f"The {self.rotator.rotation.method} rotation{self.rotator.where} failed: many turns of the "
                "factors meet it equally well. With m factors, a target needs m − 1 entries or more in each "
                "column, not all in the same rows, and a bifactor rotation needs three factors or more."
            )
