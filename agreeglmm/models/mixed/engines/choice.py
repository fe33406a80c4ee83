"""Which engine fits a description: a fast path where one applies, and else a general one."""

from collections.abc import Callable, Iterable
from typing import TypeVar

from agreeglmm.core.errors import DataError
from agreeglmm.models.mixed.description import Description
from agreeglmm.models.mixed.engines.arrowhead.engine import Arrowhead
from agreeglmm.models.mixed.engines.base import (
    Engine,
    ExactEngine,
    GeneralizedEngine,
    LinearEngine,
    Unidentified,
)

E = TypeVar("E", bound=Engine)

# Each engine but the default one is imported on first use.


def exact(parts: Description, reml: bool) -> ExactEngine:
    if parts.spec.plain:
        return Arrowhead(parts, reml)
    from agreeglmm.models.mixed.engines.blocks.engine import Blocks

    return Blocks(parts, reml)


def linear(parts: Description, reml: bool) -> LinearEngine:
    if not parts.study.censored:
        return exact(parts, reml)
    from agreeglmm.models.mixed.engines.censored.engine import NestedCensored
    from agreeglmm.models.mixed.engines.sites.engine import CensoredSites

    return (NestedCensored if parts.spec.plain else CensoredSites)(exact(parts, False))


def generalized(parts: Description, reml: bool, nodes: int | None) -> GeneralizedEngine:
    from agreeglmm.models.mixed.engines.nested.engine import Nested
    from agreeglmm.models.mixed.engines.sites.engine import GeneralizedSites

    return Nested(parts, reml, nodes) if parts.spec.plain else GeneralizedSites(parts, nodes)


def supported(candidates: Iterable[Description], engine: Callable[[Description], E]) -> E:
    """Of the first description whose every variance the design can estimate."""
    refusal = ""
    for parts in candidates:
        try:
            return engine(parts)
        except Unidentified as error:
            refusal = str(error)
    raise DataError(refusal)
