"""The raters and covariate rows over which a comparison is averaged."""

from dataclasses import dataclass

import numpy as np

from agreeglmm.core.errors import DataError
from agreeglmm.core.types import Array, At
from agreeglmm.data.design import Design
from agreeglmm.models.mixed.levels import Level


@dataclass(frozen=True)
class Group:
    """g raters at U rows. Every pair of them is compared, or each with itself."""

    raters: Array  # (g,)
    covariates: Array  # (g, U, q); here and below, the first axis is 1 if the raters are alike
    offset: Array  # (g, U, 1)
    trials: Array  # (g, U, 1)
    weight: Array  # (U,), summing to one

    def same_as(self, other: "Group") -> bool:
        return self.weight is other.weight and np.array_equal(self.raters, other.raters)

    def predictor(self, beta: Array, rows: slice = slice(None)) -> Array:
        """(g, U, B) fixed part of the predictor, from (B, p) coefficients."""
        k = beta.shape[1] - self.covariates.shape[2]
        own = beta[:, 0] + np.where(self.raters[:, None] > 0, beta.T[self.raters], 0)
        return own[:, None] + (self.covariates[:, rows] @ beta[:, k:].T + self.offset[:, rows])


class Rows:
    """Finds groups, and remembers the last few: each chunk of resamples asks for the same ones."""

    def __init__(self, design: Design, has_offset: bool, has_trials: bool) -> None:
        self._design, self._has_offset, self._has_trials = design, has_offset, has_trials
        self._known: dict[tuple[object, ...], tuple[Array, Array]] = {}

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_known": {}}

    def groups(self, level: Level, at: At) -> list[Group]:
        if isinstance(at, str) and at == "observed":
            means = level.name == "inter"
            return [self._group(tuple(dict.fromkeys(pair)), at, means) for pair in level.pairs]
        return [self._group(tuple(sorted({j for pair in level.pairs for j in pair})), at, None)]

    def _group(self, raters: tuple[int, ...], at: At, means: bool | None) -> Group:
        design = self._design
        key = raters if design.involves_rater or means is not None else None, repr(at), means
        found = self._known.get(key)
        if found is None:
            if means is None:
                found = design.shared_rows(raters, at)
            else:
                pair = design.pair_rows(raters[0], raters[-1], at, means=means)
                sides = np.stack([pair.first, pair.second][: len(raters)])
                found = sides[:, :, design.study.n_raters :], pair.weight
            if len(self._known) >= 32:
                self._known.clear()
            self._known[key] = found
        columns, weight = found
        q, blank = design.covariates.shape[1], np.zeros((1, len(weight), 1))
        offset = columns[..., q : q + 1] if self._has_offset else blank
        trials = columns[..., -1:] if self._has_trials else blank + 1
        if means is None and (trials.min() < 1 or np.any(np.abs(trials - np.round(trials)) > 1e-8)):
            raise DataError(f"at[{design.carried[-1]!r}] must be a whole number of trials.")
        return Group(np.array(raters), columns[..., :q], offset, np.round(trials), weight)
