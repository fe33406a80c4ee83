"""Whether the calibration and the variance functions fit the readings."""

import numpy as np
from scipy.special import chdtr, chdtrc

from agreeglmm.core.errors import count
from agreeglmm.core.types import Array
from agreeglmm.data.study import Study
from agreeglmm.fitting.guard import errors, replicates
from agreeglmm.fitting.guard.errors import Scatter, Series
from agreeglmm.fitting.guard.record import ALPHA, EVERY, Check, gravest
from agreeglmm.fitting.guard.statistics import FEWEST, correlation, correlation_p, ranks
from agreeglmm.fitting.guard.subjects import check_subjects
from agreeglmm.fitting.guard.values import check_values
from agreeglmm.models.measurement_error.linearized import Linearized


def curve_checks(study: Study, terms: Linearized) -> list[Check]:
    """The checks that a fit makes at once."""
    cells, means, scatter = terms.cells, _means(terms), _scatter(terms)
    magnitude, every = cells.magnitude[0], study.sample_subjects
    found = [*_misfit(terms, means), *_interaction(means, magnitude), *check_values(study.sample())]
    own = _repeats(study, terms)
    known = np.flatnonzero(~np.isnan(own))
    series = [means, Series(own[known], study.subject[known], study.rater[known], 0.5)]
    local = [
        Scatter((cells.squares[j] / terms.error[j])[0], cells.df[j, 0], magnitude).take(every)
        for j in (0, 1)
    ]
    robust = not any(check.failed for check in found)
    return found + errors.outliers(study, series, scatter.take(every), robust, local)[0]


def other_checks(study: Study, terms: Linearized) -> list[Check]:
    own, sample = np.nan_to_num(_repeats(study, terms)), study.sample()
    return [
        *_ends(_given_true_value(terms).take(np.arange(study.n_subjects))),
        *check_subjects(study, terms.cells.magnitude[0], np.zeros(0, dtype=int)),
        *replicates.check_replicates(sample, own[study.sample_rows]),
    ]


def _means(terms: Linearized) -> Series:
    """The test method's mean, given the reference's."""
    both = np.flatnonzero(terms.cells.sizes[:, 0].all(axis=0))
    z = (terms.residual[1] * np.sqrt(terms.precision[1]))[0, both]
    return Series(z, both, np.ones_like(both))


def _repeats(study: Study, terms: Linearized) -> Array:
    """(N,) deviations within cells; NaN for a lone reading."""
    cells, place = terms.cells, (study.rater, 0, study.subject)
    variance = np.stack([e + 0 * cells.magnitude for e in terms.error]) * (1 - 1 / cells.sizes)
    return (study.y - cells.means[place]) / np.sqrt(np.where(cells.sizes > 1, variance, np.nan))[
        place
    ]


def _scatter(terms: Linearized) -> Scatter:
    cells = terms.cells
    within = sum(cells.squares[j] / terms.error[j] for j in (0, 1))
    squares = (terms.residual[1] ** 2 * terms.precision[1] + within)[0]
    return Scatter(squares, cells.df[:, 0].sum(axis=0) + terms.seen[1, 0], cells.magnitude[0])


def _given_true_value(terms: Linearized) -> Scatter:
    """As `_scatter`, but about the calibration itself, with no pull towards the subjects' mean."""
    cells, both = terms.cells, terms.seen[0] & terms.seen[1]
    gap = cells.means[1] - terms.structure.calibrate(cells.magnitude, terms.t)
    variance = terms.loading * terms.interaction + terms.noise[1]
    variance = variance + terms.slope**2 * (terms.interaction + terms.noise[0])
    squares = both * gap**2 / variance + sum(cells.squares[j] / terms.error[j] for j in (0, 1))
    return Scatter(squares[0], cells.df[:, 0].sum(axis=0) + both[0], cells.magnitude[0])


def _misfit(terms: Linearized, means: Series) -> list[Check]:
    """A score test for a cubic that the calibration lacks; it would pass for interaction."""
    root = np.sqrt(terms.precision[1] + 0 * terms.residual[1])[0, means.subject]
    z = terms.structure.axis.standardize(terms.cells.magnitude[0, means.subject])
    columns = root[:, None] * np.vander(z, 4)
    if not np.isfinite(columns + means.values[:, None]).all():
        return []
    explained = np.sum((np.linalg.qr(columns)[0].T @ means.values) ** 2)
    p_value = float(chdtrc(3, explained))
    advice = (
        "The subject means depart systematically from the calibration, so the bias and the other "
        "curves are wrong over part of the range. Try a more flexible one, such as "
        "calibration='quadratic'."
    )
    failed = p_value < ALPHA and explained > 0.1 * len(z)
    return [Check("calibration", p_value, EVERY, advice, failed)]


def _interaction(means: Series, magnitude: Array) -> list[Check]:
    """The model lets errors grow with the magnitude, but not the subject-by-method effects."""
    if len(means.values) < FEWEST:
        return []
    r = float(correlation(ranks(magnitude[means.subject]), ranks(means.values**2)))
    p_value = 2 * correlation_p(r, len(means.values))
    more, less = ("high", "low") if r > 0 else ("low", "high")
    advice = (
        f"The subject means scatter about the calibration more at {more} magnitudes than the model "
        f"allows (rank correlation {r:.2f}), so it overstates agreement there and understates it "
        f"at {less} ones. Try another calibration, or the logs of the readings."
    )
    return [Check("scatter_with_level", p_value, EVERY, advice, p_value < ALPHA and abs(r) > 0.15)]


def _ends(scatter: Scatter) -> list[Check]:
    """A variance function that suits the many can run away where there are few subjects."""
    order, tests = np.argsort(scatter.level), []
    if len(order) < FEWEST:
        return []
    for end, word in ((order, "lowest"), (order[::-1], "highest")):
        for size in (1, max(len(order) // 20, 3)):
            squares, df = scatter.squares[end[:size]].sum(), scatter.df[end[:size]].sum()
            p_value, ratio = 2 * min(chdtr(df, squares), chdtrc(df, squares)), squares / df
            advice = (
                f"At the {word} magnitude, {scatter.level[end[0]]:.4g}, the errors of the nearest "
                f"{count(size, 'subject')} are {np.sqrt(ratio):.2g} times the size that the "
                "variance function gives, so results at that end are far off. Try "
                "variance='constant' or 'exponential', or use .observed()."
            )
            failed = p_value < ALPHA / 2 and not 0.4 < ratio < 2.5
            tests.append(Check("variance_at_ends", p_value, EVERY, advice, failed))
    return gravest(tests)
