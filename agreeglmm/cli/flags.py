"""The command's flags. Each is named after a keyword, whose own default applies if it is absent."""

from argparse import BooleanOptionalAction
from dataclasses import dataclass
from typing import Any, TypeAlias

from agreeglmm.cli import values

Flags: TypeAlias = dict[str, dict[str, Any]]


def _one(metavar: str, about: str, kind: Any = str, **more: Any) -> dict[str, Any]:
    return {"metavar": metavar, "help": about, "type": kind, **more}


def _many(metavar: str, about: str, **more: Any) -> dict[str, Any]:
    return _one(metavar, about, nargs="+", action="extend", **more)


def _switch(about: str) -> dict[str, Any]:
    return {"action": BooleanOptionalAction, "help": about}


COLUMNS: Flags = {
    "response": _one("COLUMN", "the readings"),
    "subject": _one("COLUMN", "the subjects' ids"),
    "rater": _one("COLUMN", "the raters, devices, assays or formulations"),
    "reference": _one("RATER", "the rater that others are compared with"),
}

WIDE: Flags = {
    "wide": _one(
        "COLUMN",
        "the file has a column for each rater: name them, or replicates as A=a1,a2 B=b1,b2, or "
        "nothing for all but --subject; leave out --response and --rater",
        nargs="*",
    )
}

FILE: Flags = {
    "sheet": _one("SHEET", "a workbook's sheet, by name or by number from 1"),
    "separator": _one("MARK", "between fields: one character, tab or space", values.separator),
    "decimal": _one("MARK", "the decimal mark, . or ,"),
    "encoding": _one("NAME", "such as cp1250"),
    "header_line": _one("N", "the line that holds the column names, counted from 1", int),
    "text": _many("COLUMN", "columns to keep as written, such as ids 1.1 and 1.10"),
}

AGREEMENT: Flags = {
    "coverage": _one("P", "the share of differences within the TDI (default: 0.9)", float),
    "margin": _one("SIZE", "the largest acceptable difference, for CP", float),
    "at": _many("VALUE", "covariate values such as age=50, or observed, or magnitudes"),
    "by": _one("HOW", "overall (default), or pair for each pair of raters"),
    "replicates": _one("M", "readings in each mean at the inter level", float),
    "bias_correction": _switch("correct squared rater differences for sampling variance"),
    "tdi": _one("HOW", "exact (default) or approximate"),
    "allowances": _many("NAME=VALUE", "such as ccc=0.9 tdi=1; judged on one-sided bounds"),
    "measures": _many("NAME", "only these of msd, ccc, precision, accuracy, tdi and cp"),
    "interval": _one("METHOD", "auto (default), delta, bootstrap, none, or the model's own"),
    "confidence": _one("P", "of the agreement intervals (default: 0.95)", float),
    "sides": _one("N", "2 (default), or 1 for the bound that matters", int),
    "n_boot": _one("N", "resamples (default: 1000)", int),
    "seed": _one("N", "makes resamples and draws repeatable", int),
    "n_jobs": _one("N", "worker processes; -1 for all", int),
    "progress": _switch("show a progress bar (default: on a terminal)"),
}

OUTPUT: Flags = {
    "json": {"action": "store_true", "help": "print JSON instead of text"},
    "csv": _one("OUT", "also write the table to this file"),
    "html": _one("OUT", "also write a self-contained report to this file"),
}


@dataclass(frozen=True)
class Command:
    function: str  # its name in the package
    about: str
    flags: Flags


_COVARIATES = _many("COLUMN", "columns, or the right side of a formula such as 'age + C(site)'")
_QUADRATURE = _one("NODES", "auto (default) or a number of nodes", values.number_or_text)

COMMANDS = {
    "fit": Command(
        "fit",
        "agreement from a linear or generalized mixed model",
        {
            "covariates": _COVARIATES,
            "family": _one(
                "NAME", "gaussian (default), gamma, poisson, negative_binomial or binomial"
            ),
            "link": _one("NAME", "such as log, logit or probit (default: the family's own)"),
            "trials": _one("COLUMN", "binomial trials: a column or a number"),
            "offset": _one("COLUMN", "added to the linear predictor"),
            "reml": _switch("restricted likelihood (default for gaussian)"),
            "quadrature": _QUADRATURE,
            "variances": _one("HOW", "common (default), or rater for each rater's own"),
        },
    ),
    "paired": Command(
        "fit_paired",
        "agreement of two raters who read each subject once",
        {"variance_ratio": _one("RATIO", "of the errors, for the Deming line (default: 1)", float)},
    ),
    "segmented": Command(
        "fit_segmented",
        "agreement on either side of a changepoint",
        {
            "equal_variances": _switch("one error variance for both raters (default: yes)"),
            "algorithm": _one("NAME", "auto (default), ecm or direct"),
        },
    ),
    "measurement-error": Command(
        "fit_measurement_error",
        "agreement when error changes with the level",
        {
            "calibration": _one("NAME", "shift, linear (default), quadratic or exponential"),
            "variance": _many(
                "NAME",
                "constant, power (default), constant_plus_power or exponential; for each "
                "rater's own, RATER=NAME",
            ),
            "approximation": _one("NAME", "linearized (default), laplace or quadrature"),
            "quadrature": _QUADRATURE,
            "scale_interaction": _switch("multiply the test method's interaction by the slope"),
        },
    ),
    "bayes": Command(
        "fit_bayes",
        "agreement with informative priors for the error SDs",
        {
            "prior": _many(
                "PRIOR",
                "half-normal:SCALE or hierarchical:SHAPE,SCALE; for each rater's own, RATER=PRIOR",
                required=True,
            ),
            "equal_variances": _switch("one error variance for all raters (default: no)"),
            "covariates": _COVARIATES,
            "subject_prior": _many("PRIOR", "for the SD between subjects"),
            "interaction_prior": _many("PRIOR", "for the subject-by-rater SD"),
            "draws": _one("N", "draws in each chain", int),
            "chains": _one("N", "chains", int),
        },
    ),
    "bioequivalence": Command(
        "bioequivalence",
        "average bioequivalence in a crossover study, with agreement on the log scale",
        {
            "period": _one("COLUMN", "the periods", required=True),
            "sequence": _one("COLUMN", "the sequences", required=True),
            "method": _one("A|B", "A, all effects fixed (default), or B, subject random"),
            "scaling": _one("ema", "expand the limits for a highly variable reference"),
            "ratio_confidence": _one("P", "of the ratio's interval (default: 0.9)", float),
            "acceptance": _one("LIMIT", "without scaling (default: 0.8 1.25)", float, nargs=2),
        },
    ),
}
