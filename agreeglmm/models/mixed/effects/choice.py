"""Which random effects a design has, and what each means for a pair of readings."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from agreeglmm.core.errors import DataError, listing
from agreeglmm.core.types import Array
from agreeglmm.data import table
from agreeglmm.data.design import distinct_places
from agreeglmm.data.study import Study
from agreeglmm.models.mixed.effects.clock import Clock
from agreeglmm.models.mixed.effects.terms import Term
from agreeglmm.models.mixed.spec import Spec

_BUILT_IN = ("subject", "interaction", "occasion", "serial", "residual", "rater")


@dataclass(frozen=True, eq=False)
class Effect:
    name: str  # its variance is var_<name>
    group: Array  # (N,) as in a term
    # Two readings of a subject have it in common, unless they differ in one of these:
    by_rater: bool = False
    by_occasion: bool = False
    by_reading: bool = False
    columns: tuple[Hashable, ...] = ()  # or in these, for a term of `random`
    raters: tuple[int, ...] | None = None  # each has its own variance; None if all share one
    slopes: int = 0  # powers of time that have a random coefficient
    full: bool = False
    serial: bool = False
    crossed: bool = False  # several subjects share it, as would those of a larger study
    clustered: bool = False  # the subjects of a cluster share it

    @property
    def is_error(self) -> bool:
        return self.name in ("serial", "residual") and not self.columns

    def loadings(self, rater: Array, powers: Array) -> Array:
        """(n, d) what readings by these raters, at these powers of time, take of the effects."""
        own = np.ones((len(rater), 1)) if self.raters is None else rater[:, None] == self.raters
        return np.hstack([own, powers[:, : self.slopes]]) @ self.to_raters

    @property
    def to_raters(self) -> Array:
        """(d, d) from the engine's effects to each rater's.

        Correlated effects are held as the reference's and differences from it, since raters who
        agree well would otherwise leave their differences to rounding.
        """
        k = len(self.raters or [0])
        matrix = np.eye(k + self.slopes)
        if self.full:
            matrix[:k, 0] = 1
        return matrix

    def term(self, study: Study, powers: Array, spans: bool) -> Term:
        """It `spans` blocks of readings if its groups do."""
        kind = None if self.slopes else study.rater
        if kind is not None:
            powers = np.zeros((study.n_raters, 0))
        z = self.loadings(study.rater if kind is None else np.arange(study.n_raters), powers)
        return Term(self.group, z, self.full and z.shape[1] > 1, self.serial, spans, kind)


def candidates(
    study: Study, spec: Spec, clock: Clock | None
) -> Iterator[tuple[list[Effect], list[str]]]:
    """Effects with notes on them, fullest first. Only `time` brings any that may be given up."""
    further = [_further(study, columns) for columns in spec.random]
    if spec.raters == "random":
        further.append(Effect("rater", study.rater, by_rater=True, crossed=True))
    further += _of_clusters(study, further)
    further.sort(key=lambda effect: 2 * effect.crossed + effect.clustered)
    if clock is None or clock.time is None:
        yield _within(study, spec, clock, 0, clock is not None) + further, []
        return
    times = distinct_places(np.column_stack([study.subject, clock.time]))[0]
    most = int(np.bincount(study.subject[times]).max())
    shared = most > 1 and np.bincount(clock.occasion).max() > 1
    for slopes in range(min(spec.degree, most - 1), -1, -1):
        for occasions in [True] if spec.occasion else [True] * int(shared) + [False]:
            notes = []
            if slopes < spec.degree:
                shape = f"curves of degree {slopes}" if slopes else "a shift"
                notes.append(
                    f"Subjects have too few times for curves of degree {spec.degree} of their "
                    f"own, so they differ from the mean curve by {shape}."
                )
            if not occasions and shared:
                notes.append(
                    "Subjects have too few times to tell a subject-by-time effect from their "
                    "own curves, which take it up."
                )
            elif not occasions and most > 1:
                notes.append(
                    "No two readings of a subject have the same time, so its change about its own "
                    "curve counts as error and agreement may be understated. If readings belong "
                    "to visits, name their column with occasion=."
                )
            yield _within(study, spec, clock, slopes, occasions) + further, notes


def repeats(study: Study, clock: Clock | None) -> Array:
    """(k,) whether a rater read any subject more than once on one occasion."""
    if clock is None:
        return study.replicated
    first, place = distinct_places(np.column_stack([clock.occasion, study.rater]))
    return np.bincount(study.rater[first], np.bincount(place) > 1, study.n_raters) > 0


def refuse_copies(units: Study, effects: Sequence[Effect]) -> None:
    """Where a rater follows exactly from others, their correlations have no best value."""
    apart = {j for effect in effects if not effect.full for j in effect.raters or ()}
    raters = [j for j in effects[0].raters or () if j not in apart]
    if not raters:
        return
    readings = np.full(units.sizes.shape, np.nan)
    readings[units.subject, units.rater] = units.y
    for chosen in [*combinations(raters, 1), *combinations(raters, 2), raters]:
        own = readings[:, chosen]
        own = own[~np.isnan(own).any(axis=1)]
        if len(own) > len(chosen) + 3:  # fewer can line up by rounding
            sizes = np.linalg.svd(own - own.mean(axis=0), compute_uv=False)
            if sizes[-1] <= 1e-12 * np.linalg.norm(own):
                raise DataError(
                    f"The readings by {listing(units.raters[j] for j in chosen)} are constant or "
                    "follow exactly from one another, so an unstructured covariance has no "
                    "estimate. Leave out the copy, or use variances='common'."
                )


def _within(
    study: Study, spec: Spec, clock: Clock | None, slopes: int, occasions: bool
) -> list[Effect]:
    k, reading = study.n_raters, np.arange(len(study.y))
    sizes, repeated = study.sizes[study.sizes > 0], repeats(study, clock)
    cell = np.repeat(np.arange(len(sizes)), sizes)
    variances = spec.variances if k > 1 else "common"

    def own(raters: Array | None = None) -> tuple[int, ...] | None:
        chosen = range(k) if raters is None else np.flatnonzero(raters).tolist()
        return None if variances == "common" else tuple(chosen)

    def residual(raters: Array | None = None) -> Effect:
        return Effect("residual", reading, by_rater=True, by_reading=True, raters=own(raters))

    if variances == "unstructured":
        effects = [Effect("subject", study.subject, raters=own(), slopes=slopes, full=True)]
        if clock is not None and occasions:
            # Roy's errors: correlated between raters on one occasion, or over occasions too.
            name = "occasion" if repeated.any() else "residual"
            group = study.subject if spec.serial else clock.occasion
            effects.append(
                Effect(name, group, by_occasion=True, raters=own(), full=True, serial=spec.serial)
            )
            return effects + [residual(repeated)] * int(repeated.any())
        if not spec.serial:
            return effects + [residual(study.replicated)] * int(study.replicated.any())
    else:
        effects = [Effect("subject", study.subject, slopes=slopes, full=True)]
        if k > 1 and study.replicated.any():
            raters = own(study.replicated) if variances == "rater" else None
            effects.append(Effect("interaction", cell, by_rater=True, raters=raters))
        if clock is not None and occasions:
            effects.append(Effect("occasion", clock.occasion, by_occasion=True))
        if not spec.serial:
            return [*effects, residual()]
    # Replicates on one occasion would have the same serial error, so they have one of their own.
    name = "serial" if repeated.any() else "residual"
    effects.append(Effect(name, cell, by_rater=True, by_occasion=True, raters=own(), serial=True))
    return effects + [residual(repeated)] * int(repeated.any())


def _of_clusters(study: Study, others: Sequence[Effect]) -> list[Effect]:
    if study.clusters is None:
        return []
    if any(set(e.columns) - {study.rater_name} == {study.clusters.column} for e in others):
        raise DataError(
            f"cluster={study.clusters.column!r} already brings its effects, alone and by rater. "
            "Leave them out of random."
        )
    cluster = study.unit[study.subject]
    cells = np.unique(cluster * study.n_raters + study.rater, return_inverse=True)[1]
    by_rater = Effect("cluster_interaction", cells, by_rater=True, clustered=True)
    return [Effect("cluster", cluster, clustered=True), by_rater][: min(study.n_raters, 2)]


def _further(study: Study, columns: tuple[Hashable, ...]) -> Effect:
    name = ":".join(map(str, columns))
    if study.response_name in columns:
        raise DataError(f"{study.response_name!r} is the response, so it cannot be in random.")
    if columns == (study.rater_name,):
        raise DataError(f"For random raters use raters='random', and leave {name!r} out of random.")
    codes = np.column_stack([table.as_levels(study.frame[column])[0] for column in columns])
    first, group = distinct_places(codes)
    if len(first) == 1:
        raise DataError(f"The random effect {name!r} has a single level, so it has no variance.")
    crossed = bool(np.any(study.subject != study.subject[first][group]))
    taken = name in _BUILT_IN or (name.startswith("cluster") and study.clusters is not None)
    return Effect(f"random_{name}" if taken else name, group, columns=columns, crossed=crossed)
