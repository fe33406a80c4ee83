"""Agreement between raters, devices, assays and formulations."""

from agreeglmm import datasets
from agreeglmm.core.errors import AgreementWarning, DataError
from agreeglmm.core.version import __version__
from agreeglmm.data.read import read
from agreeglmm.data.wide import from_wide
from agreeglmm.fits.base import Fit
from agreeglmm.fits.bayes import fit_bayes
from agreeglmm.fits.bioequivalence import bioequivalence
from agreeglmm.fits.measurement_error import fit_measurement_error
from agreeglmm.fits.mixed import fit
from agreeglmm.fits.paired import fit_paired
from agreeglmm.fits.segmented import fit_segmented
from agreeglmm.fits.simulate import simulate
from agreeglmm.models.bayes.priors import HalfNormal, HierarchicalHalfNormal
from agreeglmm.planning.power import power
from agreeglmm.report.result import Result

__all__ = [
    "AgreementWarning",
    "DataError",
    "Fit",
    "HalfNormal",
    "HierarchicalHalfNormal",
    "Result",
    "__version__",
    "bioequivalence",
    "datasets",
    "fit",
    "fit_bayes",
    "fit_measurement_error",
    "fit_paired",
    "fit_segmented",
    "from_wide",
    "power",
    "read",
    "simulate",
]
