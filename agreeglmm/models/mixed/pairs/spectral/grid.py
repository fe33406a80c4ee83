"""A window of levels and gaps that holds a batch of `Effects`, and the frequencies that it needs.

The chance of a difference within t is the mean of a kernel, that chance given the level and gap.
By Parseval's theorem it is also a sum over frequencies of the two transforms. No parameter enters
the kernel, so the whole batch shares its transform.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammainccinv, gammaincinv, ndtr

from agreeglmm.core.types import Array
from agreeglmm.models.mixed.pairs.spectral.effects import Effects, log_gamma_wave
from agreeglmm.models.mixed.pairs.spectral.law import Law

_TRIED = 1.06 ** np.arange(70)


@dataclass(frozen=True)
class Axis:
    centre: float
    width: float
    modes: float  # frequencies above zero
    nodes: float  # at which the trapezoid rule follows the kernel
    blur: float  # see `damping`

    @classmethod
    def of(
        cls,
        ends: Array,
        tails: Array,
        variances: Array,
        gamma: Array,
        smooth: float,
        band: float,
        depth: float,
    ) -> "Axis":
        """From the least and greatest mean and normal variance, and the Gamma factors' `tails`.

        `gamma` holds their least variance and their weight in this axis. The kernel is `smooth`
        over that distance, and has frequencies up to `band`.
        """
        dispersion, weight = gamma
        least = variances[0] + 2 * dispersion * weight**2
        blur = float(np.sqrt(max((0.4 * smooth) ** 2 - least, 0)))
        reach = np.hypot(tails, depth * np.sqrt(variances[1] + 1.3 * blur**2))
        low, high = ends[0] - reach[0], ends[1] + reach[1]
        tried = _TRIED * 0.5 * depth / np.sqrt(least + blur**2)
        logs = 2 * log_gamma_wave(weight * tried, dispersion).real - variances[0] * tried**2 / 2
        logs += np.log(_damping(blur * tried) + 1e-300)
        top = tried[min(np.count_nonzero(logs > -0.45 * depth**2), len(tried) - 1)]
        turns = (high - low) / (2 * np.pi)
        nodes = max(np.hypot(top, band), 2 * top) * turns
        return cls((low + high) / 2, high - low, np.ceil(top * turns), np.ceil(nodes) + 3, blur)

    @cached_property
    def frequencies(self) -> Array:
        """From zero upwards."""
        return 2 * np.pi / self.width * np.arange(self.modes + 1)

    @cached_property
    def offsets(self) -> Array:
        """Of the nodes from the centre."""
        return self.width * ((np.arange(self.nodes) + 0.5) / self.nodes - 0.5)

    def damping(self, frequencies: Array) -> Array:
        """Gives an effect of no variance a width, but keeps its first five moments."""
        return _damping(self.blur * frequencies)


@dataclass(frozen=True)
class Grid:
    level: Axis
    gap: Axis

    @classmethod
    def of(cls, effects: Effects, law: Law, depth: float) -> "Grid":
        """`depth` is the normal score of the mass that may be left out."""
        fewest, most = effects.sizes
        ranges = effects.ranges
        ends = [
            (effects.level.min(0) + effects.shift.min(0)).min(),
            (effects.level.max(0) + effects.shift.max(0)).max(),
        ]
        gaps = np.array([effects.gap.min(), effects.gap.max()])
        shape, rest = fewest / max(ranges[2, 1], 1e-30), ndtr(-depth)
        tails = np.abs(
            np.log([gammaincinv(shape, rest), gammainccinv(shape, rest)]) - np.log(shape)
        )
        dispersion, bias = ranges[2, 0] / most, min(np.abs(gaps).max(), 2)

        # The kernel is sharpest at high counts, where counting blurs the gap least.
        spread = np.sqrt(ranges[1] + 2 * ranges[2] / [most, fewest])
        high = ends[1] + (depth - 1.8) * np.sqrt(ranges[0, 1] + ranges[2, 1] / 4)
        noise = np.float64(law.noise(high, np.abs(gaps).max(), most))
        sharp = np.hypot(noise, spread[0])
        steep = noise / max(bias + 2 * spread[1], 1.7 * noise / min(law.link.step, 1), 1e-300)
        return cls(
            Axis.of(
                np.array(ends),
                tails / np.sqrt(2),
                ranges[0],
                np.array([dispersion, 0.5]),
                steep,
                depth * (bias / sharp + 3 / min(law.link.step, 1)),
                depth,
            ),
            Axis.of(
                gaps,
                np.hypot(*tails) * np.ones(2),
                ranges[1],
                np.array([dispersion, 1]),
                noise,
                depth / noise if law.counts else 0,
                depth,
            ),
        )

    @property
    def modes(self) -> float:
        return (self.level.modes + 1) * (2 * self.gap.modes + 1)

    def weights(self, effects: Effects) -> list[Array]:
        """(B, 2 modes) for each of their sizes. Times a `projected` kernel they give chances."""
        across, along = self.level.frequencies, self.gap.frequencies
        along = np.r_[along, -along[1:]]
        centre = np.array([self.level.centre, self.gap.centre])
        damping = np.outer(self.level.damping(across), self.gap.damping(along))
        found = effects.transforms(across, along, centre, damping)
        return [np.ascontiguousarray(own).reshape(len(own), -1).view(np.float32) for own in found]

    def projected(self, kernel: Array) -> Array:
        """(T, 2 modes), from the (nodes, T, 1 + modes) transform in the gap at each level."""
        level = self.level
        turns = np.exp(1j * np.outer(level.frequencies, level.offsets)) / level.nodes
        turns[1:] *= 2  # for the frequencies below zero
        both = np.concatenate([kernel, kernel[..., 1:].conj()], axis=2)
        found = np.tensordot(turns.astype(np.complex64), both, 1).swapaxes(0, 1)
        return np.ascontiguousarray(found).reshape(len(found), -1).view(np.float32)


def _damping(scaled: Array) -> Array:
    x = scaled**2 / 2
    return np.exp(-x) * (1 + x + x**2 / 2)
