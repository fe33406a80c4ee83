"""The linear mixed model with a prior for each of its standard deviations."""

from collections.abc import Mapping

import numpy as np

from agreeglmm.core.errors import DataError, listing
from agreeglmm.data import table
from agreeglmm.data.study import Study
from agreeglmm.models.bayes.priors import HierarchicalHalfNormal, Prior
from agreeglmm.models.mixed.engines.arrowhead.engine import Arrowhead
from agreeglmm.models.mixed.linear import LinearModel


class BayesModel(LinearModel):
    """Theta is that of the mixed model. `priors` holds one for each variance, under its name."""

    engine: Arrowhead

    def __init__(
        self, engine: Arrowhead, *, error: object, subject: object, interaction: object
    ) -> None:
        super().__init__(engine)
        study, names = self.study, self.parts.variances.names
        if interaction is not None and not any("var_interaction" in name for name in names):
            raise DataError(
                "interaction_prior needs replicates and several raters. Without them there is no "
                "separate interaction; leave it out."
            )
        chosen = {"var_residual": self._by_name("var_residual", error, "prior")}
        if subject is not None:
            chosen["var_subject"] = {"var_subject": _checked(subject, "subject_prior")}
        if interaction is not None:
            own = self._by_name("var_interaction", interaction, "interaction_prior")
            chosen["var_interaction"] = own
        given = {name: prior for group in chosen.values() for name, prior in group.items()}
        vague = _vague(study)
        self.priors = {name: given.get(name, vague) for name in names}
        self.stated = {name: given[name] for name in names if name in given}
        for name, prior in self.stated.items():
            if prior.quantile(0.5) < 1e-8 * engine.scale:
                raise DataError(
                    f"The prior for {name!r}, {prior}, is too narrow to compute with beside "
                    f"readings whose SD is {engine.scale:.3g}. Check its unit."
                )

    def describe(self) -> str:
        text = "Bayesian linear mixed model" if self.study.replicated.any() else "Grubbs model"
        text += f" with {'unequal' if self.engine.components.by_rater else 'equal'} error variances"
        text += self.design.describe()
        kinds: dict[str, dict[str, Prior]] = {}
        for name, prior in self.priors.items():
            kind, _, owner = name.removeprefix("var_").partition("[")
            kinds.setdefault(kind, {})[owner[:-1]] = prior
        parts = []
        for kind, priors in reversed(kinds.items()):
            words = {owner: self._in_words(prior) for owner, prior in priors.items()}
            distinct = set(words.values())
            each = ", ".join(f"{prior} for {owner}" for owner, prior in words.items())
            parts.append(f"{kind} {distinct.pop() if len(distinct) == 1 else each}")
        return f"{text}. Priors of the SDs: {'; '.join(parts)}. Flat priors for the means."

    def _in_words(self, prior: Prior) -> str:
        values = [f"{v:.4g}" for v in prior.to_dict().values() if isinstance(v, float)]
        if prior in self.stated.values():
            return f"{type(prior).__name__}({', '.join(values)})"
        return f"half-Cauchy with the readings' SD, {prior.quantile(0.5):.4g}, as its scale"

    def _by_name(self, stem: str, given: object, keyword: str) -> dict[str, Prior]:
        """One prior, or a mapping of them by rater, under the names of the variances."""
        raters = self.study.raters
        if not isinstance(given, Mapping):
            given = dict.fromkeys(raters, _checked(given, keyword, ", or a dict of them by rater"))
        known = {table.fold(name): name for name in raters}
        owners = [known.get(table.fold(table.label(key))) for key in given]
        if strangers := [key for key, owner in zip(given, owners, strict=True) if owner is None]:
            raise DataError(
                f"{keyword} names {listing(strangers)}, not among the raters {listing(raters, 20)}."
            )
        if len(set(owners)) < len(owners):
            raise DataError(f"{keyword} names a rater twice: {listing(given, 20)}.")
        priors = {
            owner: _checked(prior, f"{keyword}[{owner!r}]")
            for owner, prior in zip(owners, given.values(), strict=True)
        }
        names = self.parts.variances.names
        needed = [name for name in raters if stem in names or f"{stem}[{name}]" in names]
        if absent := [name for name in needed if name not in priors]:
            raise DataError(f"{keyword} has none for {listing(absent)}. Give one for each rater.")
        if self.engine.components.by_rater:
            return {f"{stem}[{owner}]": prior for owner, prior in priors.items()}
        if len(set(priors.values())) > 1:
            raise DataError(
                f"With equal_variances=True the raters share one variance, so {keyword} cannot "
                "differ between them. Give one prior, or set equal_variances=False."
            )
        return {stem: priors[raters[0]]}


def _checked(prior: object, name: str, otherwise: str = "") -> Prior:
    if not isinstance(prior, Prior):
        raise DataError(
            f"{name} must be agreeglmm.HalfNormal(scale) or agreeglmm.HierarchicalHalfNormal("
            f"shape, scale){otherwise}, not {prior!r}."
        )
    return prior


def _vague(study: Study) -> Prior:
    """A half-Cauchy as wide as one rater's readings, so that it moves with their unit.

    Near that SD it is flat in the logarithm, like the usual vague inverse gamma.
    """
    means = np.bincount(study.rater, study.y) / np.bincount(study.rater)
    return HierarchicalHalfNormal(0.5, float(np.mean((study.y - means[study.rater]) ** 2)) / 2)
