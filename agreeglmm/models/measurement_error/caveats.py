"""What a reader must know about a fitted measurement-error model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from agreeglmm.core.errors import count, listing, warn
from agreeglmm.core.limits import MAX_QUADRATURE_NODES
from agreeglmm.core.types import Array
from agreeglmm.fitting.guard.record import Check, raised
from agreeglmm.fitting.model import zero_note
from agreeglmm.inference.delta import invert_information
from agreeglmm.models.measurement_error.linearized import Linearized
from agreeglmm.models.measurement_error.model import MeasurementErrorModel
from agreeglmm.models.measurement_error.structure import INTERACTION, SUBJECT
from agreeglmm.models.measurement_error.variance import ConstantPlusPower, Power


def caveats(
    model: MeasurementErrorModel, theta: Array, loglik: float, checks: Sequence[Check]
) -> list[str]:
    """Notes on the fit. Those that put its numbers in doubt are also warnings."""
    with np.errstate(all="ignore"):
        terms = model.linearized(theta)
        return [
            *_design(model),
            *_boundaries(model, theta),
            *_slope(model, theta),
            *_scales(model, theta),
            *raised(checks),
            *_true_values(model, theta),
            *(_integral(model, theta, loglik) if model.likelihood.nodes else _proxy(model, terms)),
        ]


def _design(model: MeasurementErrorModel) -> list[str]:
    study, notes = model.study, []
    missed = study.sizes[:, 0] == 0
    if missed.any():
        notes.append(
            f"{study.raters[0]!r} did not read {count(int(missed.sum()), 'subject')} "
            f"({listing(study.subjects[missed])}). There the magnitude is inferred from the "
            f"rank of the mean by {study.raters[1]!r}."
        )
    low, high = model.range
    if low < 0 < high and any(isinstance(curve, Power) for curve in model.structure.variances):
        message = (
            f"The magnitudes run from {low:g} to {high:g}, and a power variance function is zero "
            "or infinite at zero. Consider variance='constant_plus_power' or 'exponential'."
        )
        notes.append(warn(message))
    return notes


def _boundaries(model: MeasurementErrorModel, theta: Array) -> list[str]:
    structure = model.structure
    notes = zero_note(["var_interaction"] * int(theta[INTERACTION] == 0))
    if theta[SUBJECT] < np.log(1e-4):
        message = (
            "The true values hardly vary between subjects, so the calibration cannot be "
            "estimated. Use agreeglmm.fit."
        )
        notes.append(warn(message))
    lower, upper = structure.bounds()
    for j, (name, curve) in enumerate(zip(model.study.raters, structure.variances, strict=True)):
        own = slice(structure.levels[j], structure.shapes[j].stop)
        low, high = theta[own] <= lower[own], theta[own] >= upper[own]
        if isinstance(curve, ConstantPlusPower):
            if low[2] or high[1]:
                notes.append(
                    f"The errors of {name!r} do not grow with the magnitude, so the parameters of "
                    "its variance function are not determined. Consider variance='constant'."
                )
            elif low[1]:
                notes.append(
                    f"The estimate of 'delta0[{name}]' is exactly zero, the boundary of its "
                    "range, which leaves a power variance function."
                )
            low[1:], high[1] = False, False
        if np.any(low | high):
            message = (
                f"The variance function of {name!r} ran to the limit of the search, so the data "
                "do not determine it. Use a simpler one."
            )
            notes.append(warn(message))
    return notes


def _slope(model: MeasurementErrorModel, theta: Array) -> list[str]:
    structure, b = model.structure, np.linspace(*model.range, 41)
    slope = structure.calibrate(b, theta, 1) + 0 * b
    if not structure.calibration.names:
        return []
    information = model.likelihood.information(model.cells, theta[None])[0]
    covariance = invert_information(information)[structure.beta, structure.beta]
    tilts = structure.calibration.gradient(b, theta[structure.beta], 1)
    gradient = np.array([tilt + 0 * b for tilt in tilts])
    se = np.sqrt(np.einsum("pm,pq,qm->m", gradient, covariance, gradient))
    if np.all(slope > 2 * se) or np.all(slope < -2 * se):
        return []
    message = (
        "The slope of the calibration cannot be told from zero over all or part of the range. "
        "Recalibration divides by it, so do not rely on recalibrated results there."
    )
    return [warn(message)]


def _scales(model: MeasurementErrorModel, theta: Array) -> list[str]:
    structure = model.structure
    slope = float(np.median(np.abs(structure.calibrate(model.cells.magnitude[0], theta, 1))))
    if structure.scaled or 0.5 < slope < 2:
        return []
    return [
        f"With a slope of size {slope:.3g} the methods have different scales, yet their "
        "interactions share one variance. Consider scale_interaction=True."
    ]


def _true_values(model: MeasurementErrorModel, theta: Array) -> list[str]:
    z = model.structure.axis.standardize(model.cells.magnitude[0])
    skewness, notes = np.mean(z**3), []
    if abs(skewness) > max(0.5, 3 * np.sqrt(6 / len(z))):
        notes.append(
            f"The magnitudes are skewed (skewness {skewness:.2g}), and the model takes true values "
            "to be normal. That matters most for intervals on CCC, where interval='sandwich' "
            "does without it, and for the bootstrap, which draws normal true values."
        )
    mean, subject, _ = model.structure.population(theta)
    across = ndtr(-abs(mean) / np.sqrt(subject))
    if model.structure.axis.one_sign and across > 0.05 and notes:
        notes[0] += f" Of those, {100 * across:.0f}% would lie on the other side of zero."
    return notes


def _proxy(model: MeasurementErrorModel, terms: Linearized) -> list[str]:
    """Curves that are fitted against a noisy magnitude come out too flat."""
    structure = model.structure
    if structure.calibration.straight and not any(c.kinked or c.names for c in structure.variances):
        return []
    noise = np.mean(terms.rest[0, terms.seen[0, 0]])
    if noise < 0.1:
        return []
    message = (
        f"About {100 * noise:.0f}% of the variance of the reference method's subject means is "
        "error, so they are poor stand-ins for the true values, and linearizing at them biases "
        "the curves. Use approximation='quadrature'."
    )
    return [warn(message)]


def _integral(model: MeasurementErrorModel, theta: Array, loglik: float) -> list[str]:
    likelihood = model.likelihood
    nodes = min(2 * likelihood.nodes + 9, MAX_QUADRATURE_NODES)
    nodes = 61 if nodes == likelihood.nodes else nodes
    change = abs(replace(likelihood, nodes=nodes).loglik(model.cells, theta[None])[0] - loglik)
    # Laplace's error adds up over subjects, mostly as a constant that moves no estimate.
    if change < (0.01 * model.study.n_subjects if likelihood.nodes == 1 else 0.05):
        return []
    message = (
        f"The integral over the true values is inexact: with {nodes} nodes the log-likelihood "
        f"differs by {change:.2g}. Compare with another approximation."
    )
    return [warn(message)]
