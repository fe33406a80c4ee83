"""The log-likelihood under one approximation, and its maximum."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.fitting.model import Estimates
from agreeglmm.inference.optimize import maximize
from agreeglmm.models.measurement_error.cells import Cells
from agreeglmm.models.measurement_error.integrated import integrate
from agreeglmm.models.measurement_error.linearized import Linearized
from agreeglmm.models.measurement_error.structure import INTERACTION, SUBJECT, Structure

# Subjects x data sets x nodes in one working array, so that time and memory grow linearly.
_BLOCK = 16_000
# Starts are compared on this many subjects at most.
_SCOUTS = 2_000


@dataclass(frozen=True)
class Likelihood:
    structure: Structure
    nodes: int = 0  # none for the linearized model, one for Laplace's approximation

    def evaluate(self, cells: Cells, theta: Array) -> tuple[Array, Array, Array | None]:
        """(B,) values, (B, P) gradients and, if linearized, the (B, P, P) information."""
        value, gradient = np.zeros(len(theta)), np.zeros_like(theta)
        information = np.zeros((*theta.shape, theta.shape[1]))
        for sets, part in self._blocks(cells):
            if self.nodes:
                density, score = integrate(self.structure, part, theta[sets], self.nodes)
                gradient[sets] += score.sum(axis=2).T
            else:
                terms = Linearized(self.structure, part, theta[sets])
                density, (jacobian, errors) = terms.density(), terms.scoring()
                jacobian = jacobian.reshape(*jacobian.shape[:2], -1)
                gradient[sets] += (jacobian @ errors.reshape(len(errors), -1, 1))[..., 0]
                information[sets] += jacobian @ jacobian.transpose(0, 2, 1)
            # Without the unit's share, rounding and convergence are the same in any unit.
            value[sets] += (density + part.sizes.sum(axis=0) * self._log_unit).sum(axis=1)
        return value, gradient, None if self.nodes else information

    def loglik(self, cells: Cells, theta: Array) -> Array:
        """(B,) log-likelihoods with all constants."""
        with np.errstate(all="ignore"):
            return self.evaluate(cells, theta)[0] - cells.sizes.sum() * self._log_unit

    def information(self, cells: Cells, theta: Array) -> Array:
        """(B, P, P) expected information of the linearized model."""
        with np.errstate(all="ignore"):
            return np.asarray(replace(self, nodes=0).evaluate(cells, theta)[2])

    def scores(self, cells: Cells, theta: Array) -> Array:
        """(P, n) scores of one data set's subjects at (P,) parameters."""
        parts = []
        with np.errstate(all="ignore"):
            for _, part in self._blocks(cells):
                if self.nodes:
                    parts.append(integrate(self.structure, part, theta[None], self.nodes)[1][:, 0])
                else:
                    terms = Linearized(self.structure, part, theta[None])
                    parts.append(np.einsum("bprn,brn->pn", *terms.scoring()))
        return np.hstack(parts)

    def climb(self, cells: Cells, starts: Array, tolerance: float) -> Estimates:
        """Maximise each of B data sets from its own row of (B, P) starts."""
        structure = self.structure
        lower, upper = structure.bounds()
        longest = np.where(np.isfinite(upper), 2.0, np.inf)
        optimum = maximize(
            lambda theta, sets: self.evaluate(cells.take(sets), theta),
            starts,
            lower,
            upper,
            curvature=self.information(cells, starts) if self.nodes else None,
            tolerance=max(tolerance, 1e-9) if self.nodes else tolerance,
            patience=40 if self.nodes else 20,
            spacing=1e-2 if self.nodes else 1e-5,  # an integrated score is itself a difference
            max_evaluations=60 if self.nodes else 200,
            max_step=longest,
        )
        loglik = optimum.value - cells.sizes.sum() * self._log_unit
        return Estimates(optimum.x, loglik, optimum.converged)

    def refit(self, cells: Cells, start: Array, tolerance: float = 1e-6) -> Estimates:
        """Fit B data sets from (P,) or (B, P) starts that are near."""
        starts = np.broadcast_to(start, (len(cells.magnitude), self.structure.size))
        rough = replace(self, nodes=0).climb(cells, starts, 1e-3 if self.nodes else tolerance)
        return self.climb(cells, rough.theta, tolerance) if self.nodes else rough

    def fit(self, cells: Cells) -> Estimates:
        """Fit one data set from several starts."""
        count = cells.sizes.shape[2]
        scouts = cells
        if count > _SCOUTS:
            # Every kind of cell keeps its share, and so does every part of the range.
            order = np.lexsort([cells.magnitude[0], *np.minimum(cells.sizes[:, 0], 2)])
            scouts = cells.subjects(order[np.linspace(0, count - 1, _SCOUTS).astype(int)])
        with np.errstate(all="ignore"):
            starts = starting_values(self.structure, scouts)
        copies = scouts.take(np.zeros(len(starts), dtype=int))
        best = replace(self, nodes=0).climb(copies, starts, 1e-12).best()
        return self.refit(cells, best.theta, 1e-12) if self.nodes or count > _SCOUTS else best

    @property
    def _log_unit(self) -> float:
        return float(np.log(self.structure.axis.spread))

    def _blocks(self, cells: Cells) -> Iterator[tuple[slice, Cells]]:
        total, count = cells.magnitude.shape
        room = _BLOCK // max(self.nodes, 4)
        many = max(room // count, 1)
        for first, start in product(range(0, total, many), range(0, count, room)):
            sets = slice(first, first + many)
            yield sets, cells.take(sets).subjects(slice(start, start + room))


def starting_values(structure: Structure, cells: Cells) -> Array:
    """(S, P) starts for one data set: each shape of variance, with and without interaction."""
    both = cells.sizes[:, 0].all(axis=0)
    b, (x, y) = cells.magnitude[0], cells.means[:, 0, both]
    base = np.zeros(structure.size)
    base[structure.beta] = structure.calibration.start(x, y)
    loading = structure.loading(structure.calibrate(x, base, 1))
    share = structure.calibrate(x, base, 1) ** 2 + loading
    scatter = np.mean((y - structure.calibrate(x, base)) ** 2) / np.mean(share) / structure.unit

    starts = []
    shapes = product(*(curve.starts() for curve in structure.variances))
    for pair, interaction in product(shapes, (scatter, 0.0)):
        theta = base.copy()
        theta[INTERACTION], theta[SUBJECT] = interaction, np.log(max(1 - interaction, 0.1))
        for j in (0, 1):
            theta[structure.shapes[j]] = pair[j]
            squares = cells.squares[j, 0] / np.exp(structure.log_error(j, b, theta))
            theta[structure.levels[j]] = np.log(squares.sum() / cells.df[j].sum())
        starts.append(theta)
    return np.nan_to_num(starts)
