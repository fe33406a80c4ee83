"""The families that there are, and the one that the user names."""

from importlib import import_module
from typing import Literal, Protocol, TypeAlias, get_args, runtime_checkable

from agreeglmm.core import checks
from agreeglmm.core.errors import DataError, listing
from agreeglmm.data import table
from agreeglmm.models.mixed.observations.family import Family
from agreeglmm.models.mixed.observations.links import LINKS

# A name here registers the `FAMILY` of the file of that name, which is imported on first use.
FamilyName: TypeAlias = Literal[
    "gamma", "poisson", "negative_binomial", "binomial", "ordinal", "beta"
]
LinkName: TypeAlias = Literal["identity", "log", "sqrt", "inverse", "logit", "probit", "cloglog"]

NAMES = ("gaussian", *get_args(FamilyName))
_ALIASES = {"negativebinomial": "negative_binomial", "inversepower": "inverse"}
_POWERS = {1: "identity", 0.5: "sqrt", -1: "inverse"}


@runtime_checkable
class LinkObject(Protocol):
    """A link of statsmodels."""

    @property
    def inverse(self) -> object: ...


@runtime_checkable
class FamilyObject(Protocol):
    """A family of statsmodels."""

    @property
    def link(self) -> object: ...

    @property
    def variance(self) -> object: ...


def parse_family(family: object, link: object, zero_inflated: object = False) -> Family:
    """A family from names or from statsmodels objects."""
    if isinstance(family, FamilyObject):
        own = _link_name(family.link)
        if link is not None and _link_name(link) != own:
            raise DataError(
                f"The family object has the {own} link, but link is {_link_name(link)!r}. "
                "Give the family by name, or leave link out."
            )
        family, link = type(family).__name__, own
    name = checks.choice(_plain(family), "family", NAMES)
    kind = _kind(name)
    if checks.flag(zero_inflated, "zero_inflated"):
        from agreeglmm.models.mixed.observations.inflated import INFLATED

        if name not in INFLATED:
            raise DataError(
                f"Zero inflation is for the families {listing(INFLATED)}, not {name!r}."
            )
        kind = INFLATED[name]
    link = kind.links[0] if link is None else _link_name(link)
    return kind(LINKS[checks.choice(link, f"For the {name} family, link", kind.links)])


def refuse_keywords(family: Family, **given: object) -> None:
    """Those that belong to other families."""
    for keyword, value in given.items():
        if value is not None and keyword not in family.keywords:
            owners = listing(name for name in NAMES if keyword in _kind(name).keywords)
            raise DataError(f"{keyword} is for family={owners}, not {family.name!r}.")


def _kind(name: str) -> type[Family]:
    return import_module(f"{__package__}.{name}").FAMILY


def _plain(name: object) -> object:
    if not isinstance(name, str):
        return name
    folded = table.fold(name).replace(" ", "_")
    return _ALIASES.get(folded, folded)


def _link_name(link: object) -> object:
    if not isinstance(link, LinkObject) or isinstance(link, type):
        return _plain(link)
    if hasattr(link, "power"):
        return _POWERS.get(link.power, f"power {link.power}")
    return _plain(type(link).__name__)
