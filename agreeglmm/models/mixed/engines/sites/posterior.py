"""The normal posterior of all predictors, where each reading's density is exp(a eta - h eta^2 / 2).

With H = diag(h), let T = (I + H K)^-1. The mean is m + K alpha, where alpha = T (a - H m); the
covariance is K T; and the pseudo-readings' precision is W = T H. None of these divides by a
variance or by h, so any may be zero. A predictor that is known exactly has 0 in its place in I.
Crossed effects enter by Woodbury's identity, through their posterior covariance C.
"""

from functools import cached_property

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.inference.optimize import or_nan
from agreeglmm.models.mixed.engines.sites.geometry import Prior


class Posterior:
    """`soft` is 0 for a known predictor and otherwise 1. Lists hold the blocks, without U."""

    def __init__(self, prior: Prior, h: Array, soft: Array | None = None) -> None:
        self.prior, self.geometry, self.h = prior, (geometry := prior.geometry), h
        self._matrices, self.t, self.w, self._free = [], [], [], []
        for stack, block in zip(geometry.stacks, prior.blocks, strict=True):
            own = stack.gather(h)
            ones = np.ones(1) if soft is None else stack.gather(soft) + ~stack.real
            self._matrices.append(matrix := own[..., None] * block)
            np.einsum("bnii->bni", matrix)[:] += ones
            self.t.append(t := or_nan(np.linalg.inv, matrix))
            self.w.append(t * own[..., None, :])
            self._free.append(t if soft is None else t * ones[..., None, :])
        if geometry.q:
            self._gram = geometry.cross(self.w)
            inner = np.eye(geometry.q) + prior.crossed[..., None] * self._gram
            self._c = or_nan(np.linalg.inv, inner) * prior.crossed[:, None]
            self._shared = geometry.spread(self._c)
            self._matrices = [*self._matrices, inner[:, None]]

    def solve(self, x: Array) -> Array:
        """T x."""
        found, u = self.geometry.times(self.t, x), self.geometry.u
        if not self.geometry.q:
            return found
        effects = (self._c @ (found @ u)[..., None])[..., 0]
        return found - self.geometry.times(self.w, (u @ effects.T).T)

    def logdet(self) -> Array:
        """(B,) of I + H K; NaN if that shows the posterior to be improper."""
        parts = map(np.linalg.slogdet, self._matrices)
        return np.sum([np.where(sign > 0, size, np.nan).sum(axis=1) for sign, size in parts], 0)

    @cached_property
    def variance(self) -> Array:
        """(B, N) of the predictors."""
        found = []
        for i, (stack, t) in enumerate(zip(self.geometry.stacks, self._free, strict=True)):
            # Where a reading says much, 1 - T = h variance keeps the digits that K T loses.
            told = 1 - np.einsum("bnii->bni", t)
            own = np.einsum("bnki,bnki->bni", self.prior.blocks[i], t)
            np.divide(told, stack.gather(self.h), out=own, where=(told > 1e-3) & (told != 1))
            if self.geometry.q:
                own += np.einsum("bnki,bnki->bni", self._shared[i] @ t, t)
            found.append(own)
        return self.geometry.scatter(found)

    def covariance(self, stack: int) -> Array:
        """Of each of a stack's blocks."""
        t, left = self._free[stack], self.prior.blocks[stack]
        found = (left + _turned(t) @ self._shared[stack] if self.geometry.q else left) @ t
        return (found + _turned(found)) / 2

    def gradient(self, alpha: Array, moved: Array, bend: list[Array] | None) -> Array:
        """(B, V) of the sites' log-likelihood, plus a correction that follows the posterior.

        If that has the slope c in the mean, then `moved` is T c. It has the slopes `bend` in the
        blocks of the covariance.
        The slope in K is (alpha alpha' - W) / 2 + moved alpha' + T bend T'.
        """
        geometry, structure, q = self.geometry, self.geometry.structure, self.geometry.q
        found, pulled = np.zeros(self.prior.theta.shape), alpha / 2 + moved
        turned = [t @ own @ _turned(t) for t, own in zip(self.t, bend or [], strict=False)]
        if q:
            left = np.eye(q) - self._gram @ self._c
            cross = geometry.cross(turned) if bend else 0 * self._c
            each = (pulled @ geometry.u) * (alpha @ geometry.u)
            each += np.einsum("bij,bij->bi", left @ cross - self._gram / 2, left)
            found[:, structure.n_local : structure.n_linear] = each @ geometry.owner
            middle = geometry.spread(self._c / 2 + self._c @ cross @ self._c)
        local = np.r_[: structure.n_local, structure.n_linear : structure.size]
        for i, (stack, w) in enumerate(zip(geometry.stacks, self.w, strict=True)):
            slope = stack.gather(pulled)[..., None] * stack.gather(alpha)[..., None, :] - w / 2
            slope += turned[i] if bend else 0
            if q:
                slope += w @ (middle[i] @ w - (2 * self._shared[i] @ turned[i] if bend else 0))
            basis = structure.slopes(stack.basis, stack.lags, self.prior.theta)
            flat = basis.reshape(len(basis), len(local), -1)
            found[:, local] += (flat @ slope.reshape(len(slope), -1, 1))[..., 0]
        return found

    def traces(self) -> Array:
        """(2, n_linear) tr(W K_v) and about tr(W K_v W K_v) for each parameter's K_v."""
        geometry, structure = self.geometry, self.geometry.structure
        found, local = np.zeros((2, structure.n_linear)), slice(structure.n_local)
        for i, (stack, w) in enumerate(zip(geometry.stacks, self.w, strict=True)):
            w = w - w @ self._shared[i] @ w if geometry.q else w
            own = w @ structure.slopes(stack.basis, stack.lags, self.prior.theta)[0, local]
            found[:, local] += np.einsum("vnii->v", own), np.einsum("vnij,vnji->v", own, own)
        if geometry.q:
            own, owner = (self._gram - self._gram @ self._c @ self._gram)[0], geometry.owner
            found[:, local.stop :] = np.diag(own) @ owner, np.diag(owner.T @ own**2 @ owner)
        return found


def _turned(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)
