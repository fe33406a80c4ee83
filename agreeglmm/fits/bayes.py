"""`fit_bayes`: agreement with priors for the error SDs from earlier studies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from agreeglmm.core import checks
from agreeglmm.core.errors import DataError, listing
from agreeglmm.core.limits import MAX_CELLS, MAX_RESAMPLES
from agreeglmm.core.types import Array
from agreeglmm.data.covariates import Covariates
from agreeglmm.data.design import Design
from agreeglmm.data.study import make_study
from agreeglmm.data.table import as_frame
from agreeglmm.fits import mixed
from agreeglmm.fits.base import Fit, Request, repeatable
from agreeglmm.fits.bayes_summary import Summary, chance_notes, chances
from agreeglmm.fits.gaussian import GaussianFit, fit_gaussian
from agreeglmm.inference.pivots import evaluate_draws, posterior
from agreeglmm.inference.uncertainty import IntervalMethod, IntervalOptions, Target, Uncertainty
from agreeglmm.measures.comparison import Scope
from agreeglmm.measures.quantity import Quantity, evaluate
from agreeglmm.models.bayes import diagnostics
from agreeglmm.models.bayes.density import Density
from agreeglmm.models.bayes.model import BayesModel
from agreeglmm.models.bayes.priors import Prior
from agreeglmm.models.bayes.sampler import Chains, sample
from agreeglmm.models.mixed.levels import design_notes
from agreeglmm.report import text
from agreeglmm.report.result import Result

_LEAST_SUBJECTS = 3


@dataclass(frozen=True, eq=False, repr=False)
class BayesFit(Fit[BayesModel]):
    """A posterior, from `agreeglmm.fit_bayes`. Estimates are its means; intervals are credible.

    Attributes
    ----------
    ml
        The same model fitted by maximum likelihood, without priors. `loglik` is that fit's.
    converged
        Whether R-hat and the effective sample sizes are good for every parameter.
    """

    ml: GaussianFit
    _chains: Chains
    _diagnostics: pd.DataFrame

    @property
    def seed(self) -> int:
        """The seed that gives these draws again."""
        return self._chains.seed

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior of each SD, under the name of its variance in `.params`."""
        return dict(self._model.priors)

    @property
    def draws(self) -> pd.DataFrame:
        """A row for each posterior draw, with the columns `chain`, `draw` and the parameters."""
        chain, draw = np.indices(self._chains.theta.shape[:2]).reshape(2, -1)
        columns = {row.measure: row.values for row in self._model.parameters(self._chains.pooled)}
        frame = pd.DataFrame({"chain": chain, "draw": draw})
        return pd.concat([frame, pd.DataFrame(columns, copy=True)], axis=1)

    def diagnostics(self) -> Summary:
        """Each parameter's mean, SD, Monte Carlo error, effective sample sizes and R-hat."""
        return Summary(f"Diagnostics: {self._sampler()}", self.seed, self.notes, self._diagnostics)

    def probability(
        self,
        *,
        allowances: Mapping[str, float],
        coverage: float = 0.9,
        margin: float | None = None,
        at: Any = None,
        by: str = "overall",
        replicates: float | None = None,
        tdi: str = "exact",
    ) -> Summary:
        """The posterior probability that each allowance is met, and that all of a level's are.

        The keywords are those of `.agreement()`.
        """
        if not isinstance(allowances, Mapping) or not allowances:
            raise DataError(
                f"allowances must be a dict such as {{'ccc': 0.9}}, not {allowances!r}."
            )
        result = self.agreement(
            allowances=allowances,
            coverage=coverage,
            margin=margin,
            at=at,
            by=by,
            replicates=replicates,
            tdi=tdi,
        )
        table = chances(result)
        settings = {"coverage": coverage, "margin": margin}
        names = [text.measure_words(name, settings)[0] for name in allowances]
        title = f"Posterior probability that the allowances for {', '.join(names)} are met"
        notes = tuple(note for note in result.notes if note not in chance_notes(table))
        return Summary(title, self.seed, notes, table)

    def to_arviz(self) -> Any:
        """The draws of the parameters as ArviZ's `DataTree`, in its group `posterior`."""
        try:
            from arviz_base import from_dict
        except ImportError as error:
            raise ImportError(
                "Export to ArviZ needs the package arviz-base: pip install arviz-base. "
                "Without it, `.draws` holds the same draws as a DataFrame."
            ) from error
        shape = self._chains.theta.shape[:2]
        # A DataTree reads a slash in a name as a path.
        draws = {
            row.measure.replace("/", "|"): row.values.reshape(shape).copy()
            for row in self._model.parameters(self._chains.pooled)
        }
        return from_dict({"posterior": draws}, sample_dims=["chain", "draw"])

    def __repr__(self) -> str:
        table = self._diagnostics
        facts = {
            "Data": self._model.study.describe(),
            "Model": self._model.describe(),
            "Sampler": f"{self._sampler()}, seed {self.seed}. R-hat is at most "
            f"{table['r_hat'].max():.3f}, and the effective sample size at least "
            f"{table[['ess_bulk', 'ess_tail']].to_numpy().min():,.0f}.",
        }
        columns = {"Posterior mean": table["mean"], "Posterior SD": table["sd"]}
        beside = pd.DataFrame(columns).set_axis(self.params.index).assign(ML=self.ml.params)
        body = beside.to_string(float_format="{:.6g}".format, col_space=14)
        return "\n".join([*text.fields(facts), "", body, *text.section("Notes", self.notes)])

    def _sampler(self) -> str:
        chains, draws, _ = self._chains.theta.shape
        return f"{self._chains.method}, {chains} x {draws:,} draws"

    @cached_property
    def _caveats(self) -> list[str]:
        advice = "use ag.fit with variances='rater'", "set equal_variances=False"
        return [note.replace(*advice) for note in self.ml._caveats]

    def _refit(self, frame: pd.DataFrame, **changes: Any) -> Fit[Any]:
        return super()._refit(frame, seed=self.seed, progress=False, **changes)

    def _methods(self, scope: Scope) -> dict[str, IntervalMethod]:
        return {"posterior": partial(self._posterior, scope)}

    def _posterior(self, scope: Scope, target: Target, options: IntervalOptions) -> Uncertainty:
        # Evaluated here, as only the model knows how many draws fit in memory at once.
        values = evaluate_draws(target.truth, self._chains.pooled, self._model.measure_cost(scope))
        columns = replace(target, truth=partial(_columns, target.rows))
        found = posterior(values, columns, f"posterior means, {self._sampler()}", self.seed)
        ratios = [i for i, row in enumerate(target.rows) if row.measure == "precision_ratio"]
        replicates = self._model.layout.within_df[1:]
        # A ratio's mean and SD exist only if replicates keep its denominator away from zero.
        wild = [i for i, df in zip(ratios, replicates, strict=False) if df < 6]
        if not wild or not self._model.components.by_rater or found.estimates is None:
            return found
        low, middle, high = np.quantile(values[:, wild], [0.1587, 0.5, 0.8413], axis=0)
        found.estimates[wild], found.se[wild] = middle, (high - low) / 2
        note = (
            f"With few or no replicates the precision ratio of "
            f"{listing(target.rows[i].raters for i in wild)} has no stable posterior mean. Its "
            "estimate is the median, and its se half the width of the central 68% interval."
        )
        return replace(found, notes=(note,))

    def _result(self, request: Request) -> Result:
        target, scope, options = request.target, request.scope, request.options
        if scope.bias_correction:
            raise DataError(
                "bias_correction adjusts a plug-in estimate, and has no meaning for a posterior. "
                "It is available from the maximum-likelihood fit, `.ml`."
            )
        if options.interval not in ("auto", "posterior", "none"):
            raise DataError(
                f"For a Bayesian fit, interval must be 'auto', 'posterior' or 'none', not "
                f"{options.interval!r}. The maximum-likelihood fit, `.ml`, has the other methods."
            )
        if options.seed not in (None, self.seed):
            note = "The draws were made by fit_bayes, so only its seed has any effect."
            request = request.noting(note)
        if options.interval == "none":
            found = self._posterior(scope, target, options)
            rows = _columns(target.rows, np.atleast_2d(np.asarray(found.estimates)))
            request = replace(request, target=replace(target, rows=rows)).noting(*found.notes)
        result = super()._result(request)
        if request.allowances:
            return replace(result, notes=(*result.notes, *chance_notes(chances(result))))
        return result


def _columns(rows: list[Quantity], values: Array) -> list[Quantity]:
    return [replace(row, values=column) for row, column in zip(rows, values.T, strict=True)]


@repeatable
def fit_bayes(
    data: Any,
    *,
    response: str,
    subject: str,
    rater: str,
    prior: Prior | Mapping[Any, Prior],
    reference: Any = None,
    equal_variances: bool = False,
    covariates: str | Sequence[str] | None = None,
    subject_prior: Prior | None = None,
    interaction_prior: Prior | Mapping[Any, Prior] | None = None,
    draws: int = 2500,
    chains: int = 4,
    seed: int | None = None,
    progress: bool | str = "auto",
) -> BayesFit:
    """Fit the linear mixed model with priors for the raters' error SDs.

    Parameters
    ----------
    data
        A long table with a row for each reading. It may be replicated and unbalanced.
    response, subject, rater
        Its columns of readings, subject ids and raters.
    prior
        `HalfNormal` or `HierarchicalHalfNormal`, for every rater's error SD, or a dict with one
        for each rater. Without replicates, the error includes the subject-by-rater interaction.
    reference
        The rater that others are compared with. By default the first: category order, else sorted.
    equal_variances
        Whether the raters share one error variance and one interaction variance.
    covariates
        Column names, or the right side of a formula such as `"age + C(site)"`.
    subject_prior, interaction_prior
        For the SDs of subjects and of interactions. By default, a half-Cauchy whose scale is the
        SD of a rater's readings.
    draws, chains, seed
        The draws to keep from each chain after tuning, the number of chains, and their seed.
    progress
        Whether to show a progress bar ("auto": for long work on a terminal or in a notebook).
    """
    by_rater = not checks.flag(equal_variances, "equal_variances")
    draws = checks.whole(draws, "draws", least=20, most=MAX_RESAMPLES)
    chains = checks.whole(chains, "chains", most=1000)
    checks.whole(draws * chains, "draws times chains", most=MAX_RESAMPLES)
    seed, progress = checks.seed_value(seed), IntervalOptions.parse(progress=progress).progress
    frame = as_frame(data)
    terms = Covariates.parse(covariates, frame)
    roles = {"response": response, "subject": subject, "rater": rater, "reference": reference}
    design = Design(make_study(frame, **roles, extra=terms.variables), terms)
    variances = "rater" if by_rater else "common"
    again = partial(mixed.fit, **roles, covariates=covariates, reml=False, variances=variances)
    ml = replace(_maximum_likelihood(design, by_rater), _call=again)
    model = BayesModel(
        design, by_rater=by_rater, error=prior, subject=subject_prior, interaction=interaction_prior
    )
    checks.whole(draws * chains * len(ml.params), "draws x chains x parameters", most=MAX_CELLS)

    density = Density(model, list(model.priors.values()), model.unit_variances(ml._theta))
    found = sample(density, draws, chains, seed, progress)
    values = evaluate(model.parameters, found.pooled).T
    table = diagnostics.chain_table(list(ml.params.index), values.reshape(-1, chains, draws))
    trouble = diagnostics.chain_notes(table, found.divergent, draws * chains)
    notes = (*_notes(model, values[model.n_fixed :]), *trouble)
    theta = found.pooled.mean(axis=0)
    return BayesFit(model, theta, ml.loglik, not trouble, notes, ml, found, table)


def _maximum_likelihood(design: Design, by_rater: bool) -> GaussianFit:
    """The fit for comparison, which also shows whether there is a posterior at all."""
    study = design.study
    if study.n_subjects < _LEAST_SUBJECTS:
        raise DataError(
            f"fit_bayes needs at least {_LEAST_SUBJECTS} subjects, and {study.subject_name!r} "
            f"holds {study.n_subjects}, which is too few."
        )
    try:
        ml = fit_gaussian(design, reml=False, by_rater=by_rater)
    except DataError as error:
        raise DataError(str(error).replace("variances='common'", "equal_variances=True")) from None
    if np.isinf(ml.loglik):
        raise DataError(
            "Some readings agree perfectly or never vary, so the likelihood is unbounded and there "
            "is no posterior. Check for copied or coarsely rounded readings."
        )
    return ml


def _notes(model: BayesModel, variances: Array) -> list[str]:
    """What the design and the priors leave to be said, given (V, draws) variances."""
    study, components = model.study, model.components
    notes = [*study.notes, *design_notes(model.design, components.known_error)]
    if study.n_subjects < 6:
        notes.append(
            "With so few subjects the posterior has long tails, and its means and SDs are "
            "unstable. Rely on the intervals."
        )
    notes += dict.fromkeys(note for prior in model.stated.values() for note in prior.notes)
    errors = [name for name in components.names if name.startswith("var_residual")]
    by_name = dict(zip(components.names, variances, strict=True))
    return notes + diagnostics.conflict_notes(model.stated, by_name, errors)
