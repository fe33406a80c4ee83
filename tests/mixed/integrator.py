"""The slow reference: any model's log-likelihood by importance sampling, with its standard error.

The mean of the weights is unbiased for the likelihood wherever the points come from, so nothing
here is an approximation but the sampling. Independent repeats of it give the error.
"""

import numpy as np
from scipy import stats
from scipy.linalg import solve_triangular
from scipy.sparse.csgraph import connected_components
from scipy.special import log_ndtr, logit, logsumexp, ndtri_exp

from tests.mixed.plain import root

REPEATS = 8
WIDTH = 0.6  # of the logistic points, whose tails are longer than any posterior's here
BITS = 30


def loglik(model, data, points=512, seed=0):
    """The value and its standard error, from so many points in each repeat; a power of two."""
    sampled = _censored if model.normal else _smooth
    with np.errstate(all="ignore"):
        exact, logs = sampled(model, data, points, np.random.default_rng(seed))
    # A row for each independent part of the study, and a column for each repeat.
    means = logsumexp(logs, axis=1) - np.log(REPEATS)
    variance = np.exp(logs - means[:, None]).var(axis=1, ddof=1).sum() / REPEATS
    return exact + means.sum(), np.sqrt(variance)


def _smooth(model, data, points, rng):
    """With the effects c that subjects share, L = E_c prod_i E(p(y_i | c, u_i) | c).

    Each draw of c has its own draws of every subject's effects u_i.
    """
    fixed, terms = model.fixed(data), model.terms(data)
    subject = np.unique(data["subject"], return_inverse=True)[1]
    same, n = subject[:, None] == subject, subject.max() + 1
    shared = sum((term for term in terms.values() if term[~same].any()), 0.0 * same)
    part = connected_components(same | (shared != 0))[1]
    inner, owner = _factor(sum(terms.values()) - shared, subject)
    outer, holder = _factor(shared, part)
    z, d = np.hstack([inner, outer]), len(owner)
    centre, precision = _proposal(model, data, fixed, z)
    # The shared effects come last, so this factor draws them first and the others given them.
    lower = np.linalg.cholesky(precision)
    spread = solve_triangular(lower.T, np.eye(len(lower)))
    draws = 2 ** (int(np.log2(points)) // 2) if len(holder) else 1
    each, of_subject = points // draws, part[np.unique(subject, return_index=True)[1]]
    own, common, logs = _Points(owner, points), _Points(holder, draws), []
    for _ in range(REPEATS):
        uniform = np.vstack([own.draw(rng), np.repeat(common.draw(rng), each, axis=1)])
        u = centre[:, None] + spread @ (WIDTH * logit(uniform))
        # The standard normal density of each effect, over that of its point.
        ratio = WIDTH / (np.sqrt(2 * np.pi) * np.diag(lower)[:, None] * uniform * (1 - uniform))
        weight = np.log(ratio) - u**2 / 2
        density = np.fmax(model.log_density(fixed[:, None] + z @ u, data), -1e100)
        given = _sums(density, subject, n) + _sums(weight[:d], owner, n)
        given = logsumexp(given.reshape(n, draws, each), axis=2) - np.log(each)
        whole = _sums(given, of_subject, part.max() + 1)
        whole += _sums(weight[d:, ::each], holder, len(whole))
        logs.append(logsumexp(whole, axis=1) - np.log(draws))
    return 0, np.transpose(logs)


def _proposal(model, data, fixed, z):
    """A normal law near the effects' posterior: its mean and precision.

    Each reading stands in as exp(a x - h x^2 / 2), which gives its predictor's random part x the
    mean and variance that the reading itself would.
    """
    a, h, grid = np.zeros(len(z)), np.zeros(len(z)), np.linspace(-6, 6, 81)
    for sweep in range(13):
        precision = np.eye(z.shape[1]) + (z.T * h) @ z
        solved = np.linalg.solve(precision, z.T)
        centre, variance = solved @ a, np.maximum((z.T * solved).sum(axis=0), 1e-8)
        if sweep == 12:
            return centre, precision
        mean = z @ centre
        x = mean[:, None] + np.sqrt(variance)[:, None] * grid
        logs = np.fmax(model.log_density(fixed[:, None] + x, data), -1e100)
        logs += (h[:, None] * x / 2 - a[:, None]) * x - grid**2 / 2
        share = np.exp(logs - logsumexp(logs, axis=1, keepdims=True))
        first, second = share @ grid, share @ grid**2
        sharper = np.maximum((1 / np.maximum(second - first**2, 0.02) - 1) / variance, -h)
        pull = first * np.sqrt(variance) * (1 / variance + sharper) + sharper * mean
        a, h = a + 0.6 * pull, h + 0.6 * sharper


def _censored(model, data, points, rng):
    """The density of the measured readings, and given them the chance of the censored ones.

    With those as m + L z, each z is drawn from the range that keeps its reading beyond the limit,
    and the weight is the product of the ranges' chances.
    """
    covariance, gap = sum(model.terms(data).values()), np.asarray(data["y"]) - model.fixed(data)
    flags = data.get(model.keywords.get("censored"), np.full(len(data), "no"))
    side = np.select([flags == "left", flags == "right"], [1, -1])
    seen, hidden = np.flatnonzero(side == 0), np.flatnonzero(side)
    lower = np.linalg.cholesky(covariance[np.ix_(seen, seen)])
    white = solve_triangular(lower, np.c_[gap[seen], covariance[np.ix_(seen, hidden)]], lower=True)
    exact = stats.norm.logpdf(white[:, 0]).sum() - np.log(np.diag(lower)).sum()
    # Turned so that every reading lies below its limit.
    limit = side[hidden] * (gap[hidden] - white[:, 0] @ white[:, 1:])
    left = covariance[np.ix_(hidden, hidden)] - white[:, 1:].T @ white[:, 1:]
    left *= np.outer(side[hidden], side[hidden])
    order = np.argsort(limit / np.sqrt(np.diag(left)))
    limit, lower = limit[order], np.linalg.cholesky(left[np.ix_(order, order)])
    part = connected_components(covariance != 0)[1][hidden[order]]
    source = _Points(part, points)
    uniform = np.hstack([source.draw(rng) for _ in range(REPEATS)])
    z, chances = np.zeros((2, *uniform.shape))
    for i in range(len(hidden)):
        chances[i] = log_ndtr((limit[i] - lower[i, :i] @ z[:i]) / lower[i, i])
        z[i] = ndtri_exp(np.log(uniform[i]) + chances[i])
    logs = _sums(chances, part, part.max(initial=0) + 1).reshape(-1, REPEATS, points)
    return exact, logsumexp(logs, axis=2) - np.log(points)


class _Points:
    """Sobol points for the rows of each group. Random digital shifts make groups independent."""

    def __init__(self, group, points):
        rank = np.tril(group[:, None] == group, -1).sum(axis=1)
        sobol = stats.qmc.Sobol(rank.max(initial=0) + 1, seed=0).random(points)
        self._digits = (sobol.T[rank] * 2**BITS).astype(np.int64)

    def draw(self, rng):
        shift = rng.integers(2**BITS, size=(len(self._digits), 1))
        return ((self._digits ^ shift) + 0.5) / 2**BITS


def _factor(covariance, group):
    """The root of a matrix that has a block for each group, and the group of each column."""
    columns, owner = [np.zeros((len(group), 0))], []
    for number in range(group.max() + 1):
        own = root(covariance[np.ix_(group == number, group == number)])
        columns.append(np.zeros((len(group), own.shape[1])))
        columns[-1][group == number] = own
        owner += [number] * own.shape[1]
    return np.hstack(columns), np.array(owner, dtype=int)


def _sums(values, group, size):
    return (group == np.arange(size)[:, None]) @ values
