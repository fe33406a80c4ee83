"""The generalized linear mixed model, with normal subject and subject-by-rater effects."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from agreeglmm.core.errors import DataError, listing
from agreeglmm.core.limits import MAX_QUADRATURE_NODES
from agreeglmm.core.types import Array
from agreeglmm.data.covariates import Covariates
from agreeglmm.data.design import Design
from agreeglmm.data.study import Study
from agreeglmm.fitting.model import Estimates, Model
from agreeglmm.fitting.observed.matching import Matching
from agreeglmm.inference.panels import ORDER
from agreeglmm.measures.agreement import OF_DIFFERENCES
from agreeglmm.measures.comparison import Comparison, Moments, Scope
from agreeglmm.measures.difference import Difference
from agreeglmm.measures.quantity import LINEAR, POSITIVE, Quantity
from agreeglmm.models.mixed import guard, levels
from agreeglmm.models.mixed.generalized import lattice, search
from agreeglmm.models.mixed.generalized.differences import Sampler, Tabulated
from agreeglmm.models.mixed.generalized.families import Bounded, Family
from agreeglmm.models.mixed.generalized.lattice import Lattice
from agreeglmm.models.mixed.generalized.layout import Reducer, disagreement
from agreeglmm.models.mixed.generalized.modes import Modes, find_modes
from agreeglmm.models.mixed.generalized.moments import Averager, row_cost
from agreeglmm.models.mixed.generalized.ordinal import Ordinal
from agreeglmm.models.mixed.generalized.parameters import VARIANCES, reported
from agreeglmm.models.mixed.generalized.problem import WideProblem
from agreeglmm.models.mixed.generalized.readings import Readings, completed
from agreeglmm.models.mixed.generalized.rows import Group, Rows
from agreeglmm.models.mixed.generalized.spectral.distribution import Spectral
from agreeglmm.models.mixed.generalized.spectral.effects import Effects
from agreeglmm.models.mixed.generalized.spectral.law import Law


class GeneralizedModel(Model):
    """It is fitted as it is built, since the data decide how its likelihood is integrated."""

    costly = OF_DIFFERENCES

    def __init__(
        self,
        study: Study,
        covariates: Covariates,
        family: Family,
        *,
        offset: Hashable | None,
        trials: Hashable | None,
        nodes: int | None,
        reml: bool,
    ) -> None:
        self.study, self.family = study, (family := completed(family, study))
        self.offset_name, self.trials_name = offset, trials
        self.readings = Readings.of(study, family, offset, trials)
        self.binary = family.name == "binomial" and self.readings.trials.max() == 1
        self.graded = self.binary or isinstance(family, Ordinal)
        self.design = Design(study, covariates, [n for n in (offset, trials) if n is not None])
        self.rows = Rows(self.design, offset is not None, trials is not None)
        self.reducer = Reducer(self.design, family, self.readings.offset, self.readings.trials)
        self.interaction = study.n_raters > 1 and bool(study.replicated.any())
        self.strata = self._strata()
        self.automatic = nodes is None and not reml  # whether the data choose the rule
        self.solution = self.solve(nodes, reml)
        self.problem = self.solution.problem

    @property
    def variance_names(self) -> Array:
        return VARIANCES[[True, self.interaction, self.family.dispersed]]

    @property
    def nodes(self) -> int:
        """For each random effect. The wide rule has about twenty panels."""
        return MAX_QUADRATURE_NODES if self.problem.wide else self.problem.nodes

    def solve(self, nodes: int | None, reml: bool) -> search.Solution:
        y = self.counts(self.study.y[:, None])[:, 0]
        found = search.solve(self.reducer, y, self.interaction, nodes, reml)
        return replace(found, loglik=found.loglik - found.problem.reml * self.design.log_scale)

    @property
    def apart(self) -> Array:
        """Marks where the study's own readings show any `disagreement`."""
        return disagreement(self.reducer.whole(self.counts(self.study.y[:, None]))) > 0

    def counts(self, y: Array) -> Array:
        """(N, B) readings as the likelihood takes them."""
        if isinstance(self.family, Ordinal):
            return np.searchsorted(self.family.scores, y) * 1.0
        return self.readings.counts(y) if self.family.discrete else y

    def describe(self) -> str:
        problem, family = self.problem, self.family
        method = "Laplace " + ("REML" if problem.reml else "maximum likelihood")
        if problem.wide:
            method = "maximum likelihood with piecewise quadrature"
        elif problem.nodes > 1:
            method = f"maximum likelihood with adaptive quadrature ({problem.nodes} nodes)"
        link = "cumulative " * isinstance(family, Ordinal) + family.link.name
        title = "Binary" if self.binary else family.title
        text = f"{title} mixed model with the {link} link, by {method}"
        text += self.design.describe()
        return text + (
            "." if self.offset_name is None else f", with the offset {self.offset_name}."
        )

    def refit(self, y: Array, start: Array) -> Estimates:
        problem = self.problem
        found = search.resampled(self.solution, self.reducer, self.counts(y), start, self.automatic)
        return replace(found, loglik=found.loglik - problem.reml * self.design.log_scale)

    def simulate(self, theta: Array, rng: np.random.Generator, size: int) -> Array:
        return self.simulate_rows(theta, rng, size, np.arange(len(self.study.y)))

    def simulate_rows(
        self, theta: Array, rng: np.random.Generator, size: int, rows: Array
    ) -> Array:
        layout, trials = self.reducer.layout, self.readings.trials[rows, None]
        beta, variances = self.problem.split(theta[None])
        cells = rng.standard_normal((*layout.counts.shape, size)) * np.sqrt(variances.interaction)
        cells += rng.standard_normal(cells.shape[1:]) * np.sqrt(variances.subject)
        fixed = layout.x @ beta.T + layout.offset
        unit = self.reducer.unit[rows]
        y = self.family.sample(rng, fixed[unit], layout.to_units(cells)[unit], trials, variances)
        return y / trials if self.readings.proportions else y

    def comparisons(self, theta: Array, scope: Scope) -> list[Comparison]:
        if scope.bias_correction:
            raise DataError(
                f"bias_correction is defined only for Gaussian data, not the {self.family.name} "
                "family. The default intervals already allow for noise in the raters' means."
            )
        averager, found = self._averager(theta), []
        tabulate = lru_cache(maxsize=20)(Sampler.__call__)  # TDI and CP read the same tables
        for level, groups in self.groups(scope):
            intra = level.name == "intra"
            moments, mean = averager.moments(groups, level.replicates, intra)
            difference: Difference
            if (largest := self._largest(groups)) < np.inf:
                moments, difference = self._exact(theta, groups, level, moments, mean)
            else:
                atoms = partial(tabulate, Sampler(averager, groups, level.replicates, intra))
                rule = mean, atoms, self.family.discrete, self.study.n_subjects, scope.rough
                difference = Tabulated(*rule)
                if law := Law.of(self.family, groups, self.readings.proportions):
                    at = groups, averager.beta, averager.variances, level.replicates, intra
                    difference = Spectral(*rule, partial(Effects.of, *at), law)
            pair = Comparison(level.name, moments, difference, level.raters, nonnegative=True)
            found.append(replace(pair, largest=largest, stepped=self.family.discrete))
        return found

    def _exact(
        self, theta: Array, groups: list[Group], level: levels.Level, moments: Moments, mean: Array
    ) -> tuple[Moments, Difference]:
        """For binary or graded readings. Where a variance stands for infinity, so do these."""
        family, msd = self.family, moments.squared_bias + moments.var_difference
        assert isinstance(family, Bounded)
        table = partial(lattice.tabulate, family, *self.problem.split(theta), groups)
        found = Lattice(mean, partial(table, level.replicates, level.name == "intra"))
        if self.binary and np.all(level.replicates == 1):
            found = Lattice.of_binary(msd, mean)
        perfect = self.endless(theta).any(axis=1) & (msd < 1e-6 * moments.covariance)
        if not perfect.any():
            return moments, found
        product = np.where(perfect, moments.covariance, moments.sd_product)
        bias, spread = (part * ~perfect for part in (moments.squared_bias, moments.var_difference))
        return Moments(bias, spread, moments.covariance, product), found.without_error(perfect)

    def _largest(self, groups: list[Group]) -> float:
        single = self.graded and all(group.trials.max() == 1 for group in groups)
        return np.ptp(self.family.scores) if single and isinstance(self.family, Bounded) else np.inf

    def one_trial(self, scope: Scope) -> bool:
        """False if `at` asks a binary fit about several."""
        fixed = self.trials_name is not None and isinstance(scope.at, Mapping)
        return not fixed or all(self._largest(own) < np.inf for _, own in self.groups(scope))

    def endless(self, theta: Array) -> Array:
        """(B, V) marks the variances whose estimate is infinite."""
        if not isinstance(self.family, Bounded):
            return np.zeros((len(theta), self.problem.n_variances), dtype=bool)
        return WideProblem.like(self.problem, ORDER).capped(theta)

    def groups(self, scope: Scope) -> list[tuple[levels.Level, list[Group]]]:
        known = np.full(self.study.n_raters, self.study.replicated.any())
        planned = levels.levels(self.study, scope, known)
        if self._lacks_inter(scope):
            planned = [level for level in planned if level.name != "inter"]
        return [(level, self.rows.groups(level, scope.at)) for level in planned]

    def _lacks_inter(self, scope: Scope) -> bool:
        """The mean of readings at several rows is not a reading at the mean of those rows."""
        return isinstance(scope.at, str) and self.design.varies_in_cells()

    def parameters(self, theta: Array) -> list[Quantity]:
        return reported(self.design, self.problem, theta, self.endless(theta))

    def similarity(self, theta: Array, scope: Scope) -> list[Quantity]:
        k = self.study.n_raters
        if k == 1:
            raise DataError("Similarity compares raters, and there is only one rater.")
        averager = self._averager(theta)
        # Where subjects do not vary, the slope is its limit as they begin to.
        subject = np.maximum(averager.variances.subject, 1e-8 * self.problem.knee[0])
        averager = replace(averager, variances=replace(averager.variances, subject=subject))
        rows = []
        for j in range(1, k):
            raters = self.study.pair_label(0, j)
            level = "total" if self._lacks_inter(scope) else "inter"
            groups = self.rows.groups(levels.Level(level, [(0, j)], np.ones(k), raters), scope.at)
            bias, slope, ratio = averager.similarity(groups)
            parallel = self.family.link.name == "identity"
            rows += [
                Quantity("total", "bias", bias, LINEAR, raters=raters),
                Quantity("total", "slope", slope, POSITIVE, raters=raters, fixed=parallel),
                Quantity("total", "precision_ratio", ratio, POSITIVE, raters=raters),
            ]
        return rows

    def covariance(self, theta: Array) -> Array:
        return self.solution.local.covariance

    def modes(self, theta: Array, y: Array) -> Modes:
        """The likeliest random effects of (N, B) readings, at (B, P) theta."""
        block = self.reducer.whole(self.counts(y))
        beta, variances = self.problem.split(self._tamed(theta))
        fixed = block.layout.x @ beta.T + block.layout.offset
        with np.errstate(all="ignore"):
            return find_modes(self.family, block, fixed, variances, self.family.guess(block.sums))

    def _tamed(self, theta: Array) -> Array:
        """With enough error for Newton's method to find modes, and too little to show."""
        if not isinstance(self.family, Bounded):
            return theta
        vast = self.problem.split(theta)[1].subject[:, None] > 1e4
        return np.where(vast, WideProblem.like(self.problem, ORDER).tamed(theta, 100), theta)

    def conditional(self, theta: Array, y: Array) -> tuple[Array, Array, Array]:
        """(N, B) predictors at the modes, means of a reading or trial, and Pearson residuals."""
        trials, modes = self.readings.trials[:, None], self.modes(theta, y)
        eta = modes.eta[self.reducer.unit]
        mean, variance = self.family.given(eta, modes.curvature.variances)
        gap = (y if isinstance(self.family, Ordinal) else self.counts(y)) - trials * mean
        return eta, mean, gap / np.sqrt(np.maximum(trials * variance, 1e-300))

    def residuals(self, theta: Array) -> dict[str, Array]:
        _, mean, pearson = self.conditional(theta[None], self.study.y[:, None])
        unit = 1 if self.readings.proportions else self.readings.trials
        return {"fitted": mean[:, 0] * unit, "standardized": pearson[:, 0]}

    def matching(self, theta: Array, row: Quantity, scope: Scope) -> Matching:
        return guard.amend(super().matching(theta, row, scope), self.design, row.level, scope, None)

    def bounds(self, size: int) -> tuple[Array, Array]:
        lower, upper = self.problem.bounds(size)
        return lower, np.full(size, np.inf) if isinstance(self.family, Bounded) else upper

    def scope_notes(self, scope: Scope) -> list[str]:
        inter = levels.replicates_note(self.study, scope)
        if self._lacks_inter(scope):
            inter = ["Replicates differ in their observed values, so there is no inter level."]
        elif self.graded and inter and isinstance(self.family, Bounded):
            most = lattice.most_replicates(self.family)
            if (scope.replicates or self.study.harmonic_sizes.max()) > most:
                inter.append(f"Its TDI, CP and limits are for means of {most}, to be safe.")
        return self.similarity_notes(scope) + inter + levels.pooling_note(self.study, scope)

    def similarity_notes(self, scope: Scope) -> list[str]:
        notes = []
        constant = all(self.study.frame[name].nunique() == 1 for name in self.design.carried)
        if self.design.variables or scope.at is not None or not constant:
            notes = self.design.describe_at(scope.at)
        if self.family.name == "binomial" and not self.binary:
            unit = "proportions" if self.readings.proportions else "numbers of successes"
            notes.append(f"Differences are in the unit of the readings: {unit}.")
        return notes

    def measure_cost(self, scope: Scope) -> int:
        """About how many numbers the moments of one parameter vector take."""
        rows = sum(
            len(g.raters) * len(g.weight) for _, groups in self.groups(scope) for g in groups
        )
        link, variances = self.family.link, self.problem.split(self.solution.theta[None])[1]
        sds = np.sqrt([variances.subject[0], variances.interaction[0]])
        return int(rows * row_cost(link) * np.prod(np.clip(sds / (2 * link.step), 1, 10)))

    def _averager(self, theta: Array) -> Averager:
        return Averager(self.family, self.readings.proportions, *self.problem.split(theta))

    def _strata(self) -> tuple[Array, Array, Array]:
        """Degrees of freedom of subjects, cells and readings, and how many fixed effects take.

        Also, for each fixed effect, whether it varies within subjects.
        """
        study, layout = self.study, self.reducer.layout
        used = (layout.size > 0) * 1.0
        counts, sums = layout.to_cells(used), layout.to_cells(layout.x * used)
        cells = layout.x - layout.to_units(sums / np.maximum(counts, 1))
        means = sums.sum(axis=0) / counts.sum(axis=0)
        subjects = layout.x - means[layout.subject]
        in_cells, in_subjects = (
            int(np.sum(np.linalg.eigvalsh(x.T @ (x * used)) > 1e-8)) for x in (cells, subjects)
        )
        n, filled = study.n_subjects, int(np.count_nonzero(study.sizes))
        if not self.interaction:
            filled, in_cells = n, in_subjects
        df = np.array([n, filled - n, len(study.y) - filled])
        lost = np.array([layout.x.shape[1] - in_subjects, in_subjects - in_cells, in_cells])
        needed = [True, self.interaction, self.family.dispersed]
        if np.any((df <= lost) & needed):
            raise DataError(
                f"The design cannot estimate {listing(VARIANCES[(df <= lost) & needed])}: too few "
                "subjects were read by several raters, or the covariates use up what the readings "
                "say about it. Add subjects, or use fewer covariates."
            )
        return df[needed], lost[needed], np.abs(subjects * used).max(axis=0) > 1e-8
