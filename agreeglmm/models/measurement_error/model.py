"""The measurement-error model: Y1 = b + b1 + e1 and Y2 = f(b) + b2 + e2, with SD(e) set by b."""

from dataclasses import replace
from functools import partial

import numpy as np

from agreeglmm.core import checks
from agreeglmm.core.errors import DataError, listing
from agreeglmm.core.types import Array, At
from agreeglmm.data.study import Study
from agreeglmm.fitting.guard.record import Check
from agreeglmm.fitting.model import Estimates, Model
from agreeglmm.fitting.observed.matching import Matching, near
from agreeglmm.inference.delta import invert_information
from agreeglmm.measures import agreement as formulas
from agreeglmm.measures.comparison import Comparison, Scope
from agreeglmm.measures.quantity import POSITIVE, Quantity
from agreeglmm.models.measurement_error.calibration import Shift, invert
from agreeglmm.models.measurement_error.cells import Cells
from agreeglmm.models.measurement_error.guard import other_checks
from agreeglmm.models.measurement_error.likelihood import Likelihood
from agreeglmm.models.measurement_error.linearized import Linearized
from agreeglmm.models.measurement_error.magnitudes import AtMagnitude
from agreeglmm.models.measurement_error.variance import Power, Variance
from agreeglmm.results.result import Terms

MAX_MAGNITUDES = 1_000
_DEFAULT_MAGNITUDES = 5


class MeasurementErrorModel(Model):
    terms = Terms(
        main="raw",
        levels={
            "raw": "Raw: the readings as they are",
            "recalibrated": "Recalibrated: after correcting the test method to the reference",
        },
    )

    def __init__(self, study: Study, cells: Cells, likelihood: Likelihood) -> None:
        self.study, self.cells, self.likelihood = study, cells, likelihood
        self.structure = likelihood.structure
        self.range = float(cells.magnitude.min()), float(cells.magnitude.max())

    def describe(self) -> str:
        structure, nodes = self.structure, self.likelihood.nodes
        first, second = (curve.label for curve in structure.variances)
        variance = f"{first} variance function"
        if first != second:
            variance += f" for {self.study.raters[0]}, {second} for {self.study.raters[1]}"
        how = {0: "linearization", 1: "Laplace's approximation"}.get(
            nodes, f"adaptive quadrature with {nodes} nodes"
        )
        scaled = ", interaction scaled by the slope" if structure.scaled else ""
        return (
            f"Measurement-error model: {structure.calibration.label} calibration, "
            f"{variance}{scaled}. Maximum likelihood by {how}."
        )

    def homoscedastic(self) -> "MeasurementErrorModel":
        """The same model with constant error variances."""
        structure = replace(self.structure, variances=(Variance(), Variance()))
        # With a straight calibration it is then Gaussian, and linearizing changes nothing.
        nodes = 0 if structure.calibration.straight else self.likelihood.nodes
        return MeasurementErrorModel(self.study, self.cells, Likelihood(structure, nodes))

    def refit(self, y: Array, start: Array) -> Estimates:
        return self.likelihood.refit(Cells.of(self.study, y), start)

    def simulate(self, theta: Array, rng: np.random.Generator, size: int) -> Array:
        return self.simulate_rows(theta, rng, size, np.arange(len(self.study.y)))

    def simulate_rows(
        self, theta: Array, rng: np.random.Generator, size: int, rows: Array
    ) -> Array:
        mean, subject, _ = self.structure.population(theta)
        b = mean + np.sqrt(subject) * rng.standard_normal((self.study.n_subjects, size))
        return self._read(theta, rng, b, self.study.cell[rows])

    def _sampled(self, theta: Array, rng: np.random.Generator, total: int) -> Array:
        """Of the study's own true values, so that the subjects near a magnitude stay the same."""
        study = self.study
        b = self.linearized(theta).true_values()[0][0, study.sample_subjects]
        b = np.tile(b[:, None], total)
        return self._read(theta, rng, b, study.sample().cell)

    def _read(self, theta: Array, rng: np.random.Generator, b: Array, cell: Array) -> Array:
        """A reading in each of these cells, of subjects with (n, B) true values."""
        structure, size = self.structure, b.shape[1]
        mean, subject, interaction = structure.population(theta)
        for _ in range(100):
            with np.errstate(all="ignore"):
                centres = np.stack([b, structure.calibrate(b, theta)], axis=1)
                logs = [structure.log_error(j, b, theta) + 0 * b for j in (0, 1)]
                sds = np.exp(np.stack(logs, axis=1) / 2)
                loading = structure.loading(structure.calibrate(b, theta, 1))
                outside = ~np.isfinite((centres + sds).sum(axis=1) + loading)
            if not outside.any():
                break
            # A user's function need not exist on the whole line, as a logarithm does not.
            b[outside] = mean + np.sqrt(subject) * rng.standard_normal(outside.sum())
        effects = np.sqrt(interaction) * rng.standard_normal(centres.shape)
        effects[:, 1] *= np.sqrt(loading)
        y = rng.standard_normal((len(cell), size)) * sds.reshape(-1, size)[cell]
        return y + (centres + effects).reshape(-1, size)[cell]

    def grid(self, number: int = 24) -> list[float]:
        """Magnitudes to draw at, without zero, where a power of the magnitude breaks down."""
        return [float(b) for b in np.linspace(*self.range, number) if b != 0]

    def magnitudes(self, at: At) -> list[float]:
        """The true values that `at` names; by default some across the observed range."""
        power = any(isinstance(curve, Power) for curve in self.structure.variances)
        if at is None:
            grid = np.linspace(*self.range, _DEFAULT_MAGNITUDES)
            return [float(b) for b in grid if b != 0 or not power]
        if isinstance(at, str | dict):
            raise DataError(
                "For a measurement-error model, at takes magnitudes on the reference method's "
                f"scale, such as at=[50, 100], not {at!r}."
            )
        values = list(dict.fromkeys(checks.number(b, "A magnitude") for b in checks.as_list(at)))
        checks.whole(len(values), "The number of magnitudes in at", most=MAX_MAGNITUDES)
        if power and 0 in values:
            raise DataError(
                "A power variance function is zero or infinite at a magnitude of zero. Leave 0 "
                "out of at, or fit with variance='constant_plus_power' or 'exponential'."
            )
        return values

    def at(self, theta: Array, scope: Scope) -> list[AtMagnitude]:
        if scope.replicates is not None:
            raise DataError(
                "replicates sets the inter level of a mixed model (agreeglmm.fit). "
                "A measurement-error model compares single readings."
            )
        if scope.bias_correction:
            raise DataError(
                "bias_correction belongs to the mixed model (agreeglmm.fit). "
                "Here the level 'recalibrated' removes the bias."
            )
        magnitudes = [scope.only[2] or 0.0] if scope.only else self.magnitudes(scope.at)
        with np.errstate(all="ignore"):
            return [AtMagnitude(self.structure, theta, b) for b in magnitudes]

    def check_magnitudes(self, theta: Array, at: At) -> None:
        """Refuse true values at which the curves of (P,) theta do not exist."""
        for point in self.at(theta[None], Scope(at)):
            sizes = np.abs([*point.bias, *point.slope, *np.sqrt(point.first + point.second)])
            if not np.all(sizes < 1e70):
                raise DataError(
                    f"The fitted curves have no usable value at the magnitude {point.magnitude:g}. "
                    f"The study covers {self.range[0]:g} to {self.range[1]:g}."
                )

    def comparisons(self, theta: Array, scope: Scope) -> list[Comparison]:
        raters = self.study.pair_label(0, 1) if scope.by_pair else None
        points = self.at(theta, scope)
        return [p.raw(raters) for p in points] + [p.recalibrated(raters) for p in points]

    def limits(self, theta: Array, scope: Scope, coverage: float) -> list[Quantity]:
        """Limits of agreement and repeatability, given the true value."""
        raters, points = self.study.pair_label(0, 1), self.at(theta, scope)
        pairs = [
            *(point.given_true_value(raters) for point in points),
            *(point.recalibrated(raters) for point in points),
            *(p.repeated(j, name) for j, name in enumerate(self.study.raters) for p in points),
        ]
        return [
            replace(row, fixed=(row.level, row.measure) == ("recalibrated", "bias"))
            for pair in pairs
            for row in formulas.limits(pair, coverage)
        ]

    def similarity(self, theta: Array, scope: Scope) -> list[Quantity]:
        raters, shift = self.study.pair_label(0, 1), isinstance(self.structure.calibration, Shift)
        rows = [row for point in self.at(theta, scope) for row in point.similarity(raters, shift)]
        return sorted(rows, key=lambda row: row.level)

    def parameters(self, theta: Array) -> list[Quantity]:
        structure = self.structure
        t = np.clip(theta[:, : structure.size], *structure.bounds()).T
        mean, subject, interaction = structure.population(t)
        with np.errstate(all="ignore"):
            beta = structure.calibration.reported(t[structure.beta])
            errors = [
                curve.reported(t[level] + np.log(structure.unit), t[shape])
                for curve, level, shape in zip(
                    structure.variances, structure.levels, structure.shapes, strict=True
                )
            ]
        plain = [*zip(structure.calibration.names, beta, strict=True), ("mean", mean)]
        variances = [("var_subject", subject), ("var_interaction", interaction)]
        shapes = []
        for rater, curve, (level, *shape) in zip(
            self.study.raters, structure.variances, errors, strict=True
        ):
            variances.append((f"var_residual[{rater}]", level))
            shapes += [(f"{n}[{rater}]", v) for n, v in zip(curve.names, shape, strict=True)]
        return [
            *(Quantity("model", name, values) for name, values in plain),
            *(Quantity("model", name, values, POSITIVE, "upper") for name, values in variances),
            *(Quantity("model", name, values) for name, values in shapes),
        ]

    def covariance(self, theta: Array) -> Array:
        """From the observed information; from the expected where theta is no interior maximum."""
        expected = self.likelihood.information(self.cells, theta[None])[0]
        with np.errstate(all="ignore"):
            root = np.sqrt(np.diag(expected))
            steps = np.diag(1e-3 / root)
            points = np.vstack([theta - steps, theta + steps])
            lower, upper = self.structure.bounds()
            if np.all((points >= lower) & (points <= upper)):
                copies = self.cells.take(np.zeros(len(points), dtype=int))
                below, above = np.split(self.likelihood.evaluate(copies, points)[1], 2)
                scaled = (below - above) / root / 2e-3
                scaled = (scaled + scaled.T) / 2
                if np.isfinite(scaled).all() and np.linalg.eigvalsh(scaled)[0] > 1e-8:
                    return invert_information(scaled * np.outer(root, root))
        return invert_information(expected)

    def sandwich(self, theta: Array) -> Array:
        """A (P, P) covariance that does not assume normality."""
        scores = self.likelihood.scores(self.cells, theta)
        influence = self.covariance(theta) @ (scores - scores.mean(axis=1, keepdims=True))
        return influence @ influence.T

    def residuals(self, theta: Array) -> dict[str, Array]:
        study = self.study
        terms = self.linearized(theta)
        cell = study.rater, 0, study.subject
        predicted, variance = (part[cell] for part in terms.cell_errors())
        fitted = self.cells.means[cell] - predicted
        error = np.stack([e + 0 * self.cells.magnitude for e in terms.error])[cell]
        # Predicted effects absorb part of each error, so a residual varies less than an error.
        variance += error * (1 - 1 / self.cells.sizes[cell])
        return {
            "fitted": fitted,
            "standardized": (study.y - fitted) / np.sqrt(variance),
            "magnitude": self.cells.magnitude[0, study.subject],
            "true_value": terms.true_values()[0][0, study.subject],
            "error_sd": np.sqrt(error),
        }

    def linearized(self, theta: Array) -> Linearized:
        return Linearized(self.structure, self.cells, theta[None])

    def checks(self, theta: Array) -> list[Check]:
        return other_checks(self.study, self.linearized(theta))

    def matching(self, theta: Array, row: Quantity, scope: Scope) -> Matching:
        study, place = self.study, self.cells.magnitude[0]
        rows = near(np.abs(place - (row.magnitude or 0))[study.subject], study.subject)
        own = place[study.subject[rows]]
        notes = [
            "CCC, precision and accuracy set the differences near a magnitude against the spread "
            "of all subjects.",
            f"The magnitude {row.magnitude:g} has the nearest subjects, whose means by "
            f"{study.raters[0]!r} run from {own.min():g} to {own.max():g}.",
        ]
        convert = None
        if row.level == "recalibrated":
            convert = partial(self._recalibrated, theta)
            notes.append("The recalibrated level takes the fitted calibration as known.")
        plain = super().matching(theta, row, scope)
        return replace(
            plain, rows=rows, local=True, convert=convert, notes=tuple(notes), direct=False
        )

    def _recalibrated(self, theta: Array, y: Array) -> Array:
        y, test, structure = y.copy(), self.study.rater == 1, self.structure
        y[test] = invert(structure.calibration, theta[structure.beta], y[test], *self.range)
        return y

    def bounds(self, size: int) -> tuple[Array, Array]:
        return self.structure.bounds()

    def similarity_notes(self, scope: Scope) -> list[str]:
        low, high = self.range
        outside = [b for b in self.magnitudes(scope.at) if not low <= b <= high]
        notes = ["Intervals are pointwise: each holds at its own magnitude, not at all at once."]
        if outside:
            notes.append(
                f"The reference method's subject means run from {low:g} to {high:g}, so results "
                f"at {listing(int(b) if b.is_integer() else b for b in outside)} are extrapolated."
            )
        return notes

    def scope_notes(self, scope: Scope) -> list[str]:
        if isinstance(self.structure.calibration, Shift):
            return self.similarity_notes(scope)
        return [
            "Raw measures describe all subjects, read with the slope and the errors that hold at "
            "the magnitude. For raw differences at one true value, see .limits().",
            *self.similarity_notes(scope),
        ]

    def limit_notes(self, scope: Scope) -> list[str]:
        return self.similarity_notes(scope)

    def cost(self, scope: Scope) -> int:
        return max(len(self.study.y), 12 * len(self.magnitudes(scope.at)))
