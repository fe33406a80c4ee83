"""The result of a likelihood-ratio test between two nested models."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from agreeglmm.core.errors import warn
from agreeglmm.core.types import Array, Json
from agreeglmm.core.version import __version__
from agreeglmm.results.record import Record, builtins


@dataclass(frozen=True)
class ModelScore:
    """How well one of the two models fits. BIC takes the number of subjects as the sample size."""

    name: str
    loglik: float
    n_parameters: int
    n_subjects: int

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.loglik

    @property
    def bic(self) -> float:
        return math.log(self.n_subjects) * self.n_parameters - 2 * self.loglik


@dataclass(frozen=True, eq=False, repr=False)
class LikelihoodRatioTest(Record):
    """A test of a simpler model against a fuller one. Print it, or take `.table` or `.to_dict()`.

    Attributes
    ----------
    null, alternative
        The two models, each with `.loglik`, `.n_parameters`, `.aic` and `.bic`.
    df
        The degrees of freedom behind `p_chi_square`.
    seed
        The seed of the bootstrap, if there was one.
    notes
        Caveats: dropped rows, fits that did not converge, failed resamples.
    """

    title: str
    null: ModelScore
    alternative: ModelScore
    df: int
    seed: int | None
    notes: tuple[str, ...]
    _design: str
    _other_df: tuple[int, ...] = ()
    _draws: Array | None = None

    @property
    def statistic(self) -> float:
        """Twice the gain in log-likelihood."""
        return _statistic(self.null, self.alternative)

    @property
    def p_value(self) -> float:
        """The bootstrap p-value if resamples were drawn, else the chi-square one."""
        bootstrap = self.p_bootstrap
        return self.p_chi_square if bootstrap is None else bootstrap

    @property
    def p_chi_square(self) -> float:
        return float(chdtrc(self.df, self.statistic))

    @property
    def p_bootstrap(self) -> float | None:
        """The share of statistics as large as the observed one, which counts as one of them."""
        if self._draws is None:
            return None
        kept = self._draws[~np.isnan(self._draws)]
        if not len(kept) or math.isnan(self.statistic):
            return math.nan
        return float((1 + np.sum(kept >= self.statistic - 1e-9)) / (1 + len(kept)))

    @property
    def draws(self) -> pd.DataFrame | None:
        """The statistic of each resample, NaN where it failed to fit; None without a bootstrap."""
        return None if self._draws is None else pd.DataFrame({"statistic": self._draws.copy()})

    @property
    def n_failed(self) -> int:
        return 0 if self._draws is None else int(np.isnan(self._draws).sum())

    @property
    def table(self) -> pd.DataFrame:
        """A row for each way of finding the p-value. The first gives `p_value`."""
        rows: list[tuple[str, float, int | None, float | None]] = [
            ("chi_square", self.statistic, df, float(chdtrc(df, self.statistic)))
            for df in (self.df, *self._other_df)
        ]
        if self._draws is not None:
            rows.insert(0, ("bootstrap", self.statistic, None, self.p_bootstrap))
        table = pd.DataFrame(rows, columns=["method", "statistic", "df", "p_value"])
        return table.astype({"df": "Int64"})

    @property
    def models(self) -> pd.DataFrame:
        """A row for each model, the simpler first."""
        rows = [(m.name, m.n_parameters, m.loglik, m.aic, m.bic) for m in self._models]
        return pd.DataFrame(rows, columns=["model", "n_parameters", "loglik", "aic", "bic"])

    def to_dict(self) -> Json:
        """Everything but the draws, as builtins that JSON can hold. None stands for no number."""
        return builtins(
            {
                "title": self.title,
                "design": self._design,
                "statistic": self.statistic,
                "df": self.df,
                "p_value": self.p_value,
                "p_chi_square": self.p_chi_square,
                "p_bootstrap": self.p_bootstrap,
                "seed": self.seed,
                "n_draws": None if self._draws is None else len(self._draws),
                "n_failed": self.n_failed,
                "table": self.table.to_dict("records"),
                "models": self.models.to_dict("records"),
                "notes": self.notes,
                "version": __version__,
            }
        )

    def __repr__(self) -> str:
        from agreeglmm.report import likelihood_ratio

        return likelihood_ratio.render(self)

    def _whole(self) -> dict[str, object]:
        return {"table": self.table, "models": self.models}

    @property
    def _models(self) -> tuple[ModelScore, ModelScore]:
        return self.null, self.alternative


def make_test(
    title: str,
    design: str,
    null: ModelScore,
    alternative: ModelScore,
    *,
    other_df: Sequence[int] = (),
    df: int | None = None,
    draws: Array | None = None,
    seed: int | None = None,
    notes: Sequence[str] = (),
) -> LikelihoodRatioTest:
    """Compare two fits. `draws` holds (B,) statistics under the null model, NaN where one failed.

    `df` defaults to the difference in the number of parameters; `other_df` adds rows to the table.
    """
    notes = list(notes)
    if alternative.loglik < null.loglik - 1e-4:
        notes.append(warn("The fuller model fits worse, so its fit missed the maximum."))
    if draws is not None and (failed := int(np.isnan(draws).sum())):
        note = f"{failed:,} of {len(draws):,} resamples failed to fit and were left out."
        many = failed > len(draws) / 100
        notes.append(warn(note + " They could move the p-value.") if many else note)
    if draws is not None and not np.any(draws >= _statistic(null, alternative)):
        notes.append(
            "No resample reached the observed statistic, so the bootstrap p-value is the smallest "
            "that this many resamples can give."
        )
    if df is None:
        df = alternative.n_parameters - null.n_parameters
    return LikelihoodRatioTest(
        title, null, alternative, df, seed, tuple(notes), design, tuple(other_df), draws
    )


def _statistic(null: ModelScore, alternative: ModelScore) -> float:
    return float(np.maximum(2 * (alternative.loglik - null.loglik), 0))
