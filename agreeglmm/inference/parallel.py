"""Seeded work in chunks, through joblib, with a progress bar."""

import sys
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from agreeglmm.core.checks import inside_r
from agreeglmm.core.types import Array, Progress

if TYPE_CHECKING:
    from tqdm.auto import tqdm

T = TypeVar("T")

# Numbers in one working array. Enough to hide Python's overhead, few enough to stay in cache.
_CHUNK_ELEMENTS = 300_000

_QUIET_SECONDS = 0.5  # shorter work shows no bar


def chunk_size(cost: int, most: int = 1000) -> int:
    """How many items to take at once when each needs working arrays of `cost` numbers."""
    return max(1, min(most, _CHUNK_ELEMENTS // max(cost, 1)))


def chunks(items: Array, cost: int, most: int = 1000) -> list[Array]:
    """The items in runs of that `chunk_size`."""
    size = chunk_size(cost, most)
    return [items[start : start + size] for start in range(0, len(items), size)]


def slices(total: int, cost: int, room: int) -> list[slice]:
    """Runs of items that each need `cost` numbers, where a working array has `room` for so many."""
    size = max(room // cost, 1)
    return [slice(start, start + size) for start in range(0, total, size)]


def run_chunks(
    task: Callable[[np.random.Generator, int], T],
    total: int,
    size: int,
    *,
    seed: int,
    n_jobs: int = 1,
    progress: Progress = False,
    label: str = "",
) -> Iterator[T]:
    """Yield `task(rng, count)` for chunks of `total` items, in order.

    The chunks and their random streams depend on `size` and `seed` alone, so neither `n_jobs`
    nor the joblib backend changes the result.
    """
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend

    counts = [min(size, total - done) for done in range(0, total, size)]
    calls = (delayed(_run)(task, seed, index, count) for index, count in enumerate(counts))
    backend = get_active_backend()[0]
    if type(backend).__name__ == "DaskDistributedBackend" and n_jobs == 1:
        n_jobs = -1  # joblib would otherwise bypass the cluster that the user chose
    # Process pools cannot start workers under an interpreter embedded in R.
    prefer = "threads" if inside_r() else None
    lazy = "generator" if backend.supports_return_generator else "list"
    results: Iterable[T] = Parallel(n_jobs=n_jobs, prefer=prefer, return_as=lazy)(calls)

    bar = progress_bar(total, label, progress)
    try:
        for result, count in zip(results, counts, strict=True):
            if bar is not None:
                bar.update(count)
            yield result
    finally:
        if bar is not None:
            bar.close()


def progress_bar(total: int, label: str, progress: Progress) -> "tqdm | None":
    """A tqdm bar or None. With "auto" it shows for long work on a terminal or in a notebook."""
    automatic = progress == "auto"
    if not progress or (automatic and not _watched()):
        return None
    from tqdm.auto import tqdm

    return tqdm(
        total=total, desc=label, delay=_QUIET_SECONDS if automatic else 0, leave=not automatic
    )


def _watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def _run(task: Callable[[np.random.Generator, int], T], seed: int, index: int, count: int) -> T:
    return task(np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,))), count)
