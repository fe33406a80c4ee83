"""The one simulator: normal effects for groups of readings, to which a family adds its error."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from agreeglmm.core.types import Array
from agreeglmm.data.design import distinct_places
from agreeglmm.models.mixed.description import Description
from agreeglmm.models.mixed.effects.terms import matrix_root


@dataclass(frozen=True)
class Source:
    """Each group draws d standard normal numbers, and a reading takes its loadings of them."""

    group: Array | None  # (N,) codes; None if every reading draws anew, even one that is repeated
    levels: int
    loadings: Array  # (K, d)
    kind: Array | None  # (N,) each reading's row of those, unless it has its own
    chain: tuple[Array, float] | None = None  # (N,) positions, and the correlation over one step

    def among(self, rows: Array) -> "Source":
        """Without the groups that none of these readings is in."""
        if self.group is None or self.chain:
            return self
        used = np.unique(self.group[rows])
        return replace(self, group=np.searchsorted(used, self.group), levels=len(used))

    def draw(self, rng: np.random.Generator, size: int, rows: Array) -> Array:
        z = self.loadings[rows if self.kind is None else self.kind[rows]]
        if self.group is None:
            z = np.linalg.norm(z, axis=1, keepdims=True)
            effects = rng.standard_normal((len(rows), 1, size))
        elif self.chain:
            effects = _chains(self.group, *self.chain, (z.shape[1], size), rng)[rows]
        else:
            effects = rng.standard_normal((self.levels, z.shape[1], size))[self.group[rows]]
        if z.shape[1] > 1:
            return np.einsum("nd,ndb->nb", z, effects)
        return np.multiply(effects[:, 0], z, out=effects[:, 0])


def draw(sources: Sequence[Source], rng: np.random.Generator, size: int, rows: Array) -> Array:
    """(len(rows), size) sums of the effects."""
    total = sources[0].draw(rng, size, rows)
    for source in sources[1:]:
        total += source.draw(rng, size, rows)
    return total


def readings(
    parts: Description,
    theta: Array,
    rng: np.random.Generator,
    size: int,
    copies: list[Array],
    only: Array | None = None,
) -> Array:
    """(rows, size) of copies of some rows, at (P,) theta. With `only`, no other row is needed."""
    point, fixed, trials = parts.split(theta[None]), parts.fixed(theta), parts.trials
    own, shared = (
        [source if only is None else source.among(only) for source in kind]
        for kind in _sources(parts, point.variances[0])
    )

    def read(effects: Array, rows: Array) -> Array:
        if parts.family.linear:
            return np.add(effects, fixed[rows, None], out=effects)
        number = trials.number[rows, None]
        y = parts.family.sample(rng, fixed[rows, None], effects, number, point.own)
        return y / number if trials.proportions else y

    if not shared:
        found = [read(draw(own, rng, size, rows), rows) for rows in copies]
        return found[0] if len(found) == 1 else np.vstack(found)
    effects = np.vstack([draw(own, rng, size, rows) for rows in copies])
    rows = np.concatenate(copies)
    return read(effects + draw(shared, rng, size, rows), rows)


def _sources(parts: Description, variances: Array) -> tuple[list[Source], list[Source]]:
    """At (V,) variances: those that new subjects draw anew, and those that all would share."""
    structure, found = parts.structure, []
    for term, own in zip(structure.terms, structure.slices, strict=True):
        z = term.z @ matrix_root(term.matrix(variances[own]))
        chain = (np.asarray(structure.position), float(variances[-1])) if term.serial else None
        alone = term.levels == len(term.group) and not term.serial
        found.append(Source(None if alone else term.group, term.levels, z, term.kind, chain))
    if parts.spec.plain:
        return _on_a_grid(parts, found), []
    shared = sum(effect.crossed for effect in parts.effects)
    return found[: len(found) - shared], found[len(found) - shared :]


def _on_a_grid(parts: Description, found: list[Source]) -> list[Source]:
    """A seed keeps the study that it gave in every release: all cells draw first, empty or not."""
    study, by_name = parts.study, {e.name: s for e, s in zip(parts.effects, found, strict=True)}
    n, cell, width = study.n_subjects, study.cell, study.n_raters
    if not parts.family.linear:
        place = np.cumsum(study.sizes > 0, axis=1)
        cell, width = (place.ravel()[cell] - 1) * n + study.subject, int(place.max())
    own = by_name.pop("interaction", None)
    sds = np.zeros((study.n_raters, 1)) if own is None else own.loadings
    cells = Source(cell, n * width, np.linalg.norm(sds, axis=1, keepdims=True), study.rater)
    return [cells, *by_name.values()]


def _chains(
    group: Array, position: Array, phi: float, shape: tuple[int, int], rng: np.random.Generator
) -> Array:
    """(N, *shape) standard normal effects, each group's an autoregression over position."""
    first, link = distinct_places(np.column_stack([group, position]))
    group, position = group[first], position[first]
    effects = rng.standard_normal((len(first), *shape))
    rank = np.arange(len(first)) - np.searchsorted(group, group)
    for step in range(1, rank.max() + 1):
        here = np.flatnonzero(rank == step)
        kept = (phi ** (position[here] - position[here - 1]))[:, None, None]
        effects[here] = kept * effects[here - 1] + np.sqrt(1 - kept**2) * effects[here]
    return effects[link]
