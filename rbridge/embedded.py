"""The Python side of the R package, which calls `call` and nothing else."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import agreeglmm as ag
from agreeglmm.core import checks
from agreeglmm.models.bayes.priors import Prior
from agreeglmm.report.power import Power
from rbridge import exchange
from rbridge.check import crosscheck
from rbridge.exchange import RFunction, decode, encode, in_r_words

VERSION, BUILD = ag.__version__, exchange.BUILD


def call(action: str, arguments: dict[str, Any], session: dict[str, Any]) -> dict[str, Any]:
    """Do one thing for R. Errors and warnings are returned, for R to raise as conditions.

    `session` holds a `seed` from R's generator, some of R's `environment` variables, and `revive`,
    which turns a serialized R function into a callable.
    """
    RFunction.revive = session["revive"]
    _copy_environment(session["environment"])
    reply: dict[str, Any] = {"seeded": False}
    seeds = _seeds(session["seed"])

    def fresh_seed() -> int:
        reply["seeded"] = True
        return next(seeds)

    token = checks.FRESH_SEED.set(fresh_seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ag.AgreementWarning)
        try:
            keywords = decode(arguments)
            if "n_jobs" in keywords and any(map(_r_functions, keywords.values())):
                keywords["n_jobs"] = 1  # R runs on one thread; the result is the same
            reply["value"] = encode(_ACTIONS[action](**keywords))
        except Exception as error:
            own = isinstance(error, ag.DataError)
            words = str(error) if own else f"{type(error).__name__}: {error}"
            reply["error"] = {"data": own, "message": in_r_words(words)}
        finally:
            checks.FRESH_SEED.reset(token)
    reply["warnings"] = list(dict.fromkeys(in_r_words(str(w.message)) for w in caught))
    return reply


def _r_functions(fit: Any) -> list[RFunction | None]:
    """The calibration and the two variances, where they are R functions; empty if none is."""
    structure = getattr(getattr(fit, "_model", None), "structure", None)
    if not hasattr(structure, "calibration"):
        return []
    curves = [structure.calibration, *structure.variances]  # type: ignore[union-attr]
    found = [getattr(curve, "function", None) for curve in curves]
    return found if any(found) else []


def _seeds(first: int) -> Iterator[int]:
    yield first
    rng = np.random.default_rng(first)
    while True:
        yield checks.seed_value(rng)


def _copy_environment(variables: Mapping[str, str]) -> None:
    """Python's copy of the environment dates from its start, and misses R's Sys.setenv()."""
    for name, value in variables.items():
        if value:
            os.environ[name] = value
        else:
            os.environ.pop(name, None)


def _method(names: str, lacking: str, /, fit: Any, **keywords: Any) -> Any:
    """Call the first of these methods that the fit has."""
    for name in names.split():
        if hasattr(fit, name):
            return getattr(fit, name)(**keywords)
    raise ag.DataError(lacking)


def _draws(x: Any) -> pd.DataFrame:
    draws = getattr(x, "draws", None)
    if draws is None:
        raise ag.DataError("x holds no draws. They come from a bootstrap or a Bayesian fit.")
    counters = [name for name in ("chain", "draw") if name in draws]  # R counts from 1
    return draws.assign(**{name: draws[name] + 1 for name in counters})


def _prior(hierarchical: bool, sds: Any = None, **parameters: float) -> Prior:
    kind: Any = ag.HierarchicalHalfNormal if hierarchical else ag.HalfNormal
    return kind(**parameters) if sds is None else kind.from_estimates(sds)


def _residuals(fit: ag.Fit[Any], column: str, **keywords: Any) -> pd.Series:
    frame = fit.residuals(**keywords).drop(columns=["subject", "rater", "observed"])
    types = ["response", *frame.columns.drop(["fitted", "residual"])]
    if column != "fitted":
        checks.choice(column, "For this model, type", types)
    return frame["residual" if column == "response" else column]


def _predict(fit: Any, newdata: Any = None) -> Any:
    if hasattr(fit, "true_values") and newdata is None:
        return fit.true_values()
    if hasattr(fit, "recalibrate") and newdata is not None:
        return fit.recalibrate(newdata)
    raise ag.DataError(
        "predict() gives true values: of the subjects of a segmented fit, or for newdata, a vector "
        "of readings by the test method of a measurement-error fit. See also fitted()."
    )


def _simulate_fit(fit: ag.Fit[Any], nsim: int, seed: int | None = None) -> dict[str, Any]:
    study, seed = fit._model.study, checks.seed_value(seed)
    place = study.frame.columns.get_loc(study.response_name)
    seeds = zip(range(1, checks.whole(nsim, "nsim") + 1), _seeds(seed), strict=False)
    frame = pd.DataFrame({f"sim_{i}": fit.simulate(seed=s).iloc[:, place] for i, s in seeds})
    return {"table": frame, "rows": frame.index.to_numpy(), "seed": seed}


def _ml_loglik(fit: Any) -> float:
    """The log-likelihood of a maximum-likelihood fit, which after REML is not `loglik`."""
    return len(fit._theta) - fit.aic / 2 if hasattr(fit, "aic") else fit.loglik


def _plot(x: Any, canvas: dict[str, Any], kind: str | None = None, **options: Any) -> Any:
    """Write a file, or return RGBA pixels that fit in `canvas`. Pyplot never sees the figure."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    from agreeglmm.report import plots
    from agreeglmm.report.plots.power import power

    sheet = plots.Canvas(detached=True)
    if isinstance(x, Power):
        power(sheet, x)
    else:
        plots.plot(x, kind, sheet, **options)
    figure = sheet.figure
    if "file" in canvas:
        figure.savefig(canvas["file"], dpi=200)
        return None
    figure.set_dpi(max(min(np.array(canvas["pixels"]) / figure.get_size_inches()), 50))
    picture = FigureCanvasAgg(figure)
    picture.draw()
    pixels = np.asarray(picture.buffer_rgba())
    return {"size": pixels.shape[:2], "rgba": bytearray(pixels.tobytes())}


def _crosscheck(fit: ag.Fit[Any], **keywords: Any) -> Any:
    if functions := _r_functions(fit):
        calibration, *variances = (function and function.source for function in functions)
        keywords["functions"] = {"calibration": calibration, "variance": variances}
    return crosscheck(fit, via="rscript", **keywords)  # R cannot be started inside itself


_FUNCTIONS = (
    *("fit", "fit_paired", "fit_segmented", "fit_measurement_error", "fit_bayes"),
    *("bioequivalence", "power", "simulate", "read", "from_wide"),
)
_METHODS = ("agreement", "similarity", "limits", "parameters", "report")
_ACTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(ag, name) for name in _FUNCTIONS},
    **{name: partial(_method, name, "This is not a fit.") for name in _METHODS},
    "test": partial(
        _method,
        "test_changepoint test_homoscedasticity",
        "Only segmented and measurement-error fits have a test against a simpler model.",
    ),
    "diagnostics": partial(
        _method,
        "diagnostics",
        'Only generalized and Bayesian fits have diagnostics. Try plot(fit, "residuals").',
    ),
    "probability": partial(_method, "probability", "Only a Bayesian fit has probabilities."),
    "dataset": ag.datasets.load,
    "draws": _draws,
    "prior": _prior,
    "prior_quantile": lambda prior, probs: prior.quantile(probs),
    "prior_density": lambda prior, sd: prior.pdf(sd),
    "residuals": _residuals,
    "predict": _predict,
    "simulate_fit": _simulate_fit,
    "ml_loglik": _ml_loglik,
    "plot": _plot,
    "crosscheck": _crosscheck,
}
