"""Agreement between raters, devices, assays and formulations."""

from agreeglmm import datasets
from agreeglmm.core.errors import AgreementWarning, DataError
from agreeglmm.core.version import __version__
from agreeglmm.data.wide import from_wide
from agreeglmm.fits.base import Fit
from agreeglmm.fits.mixed import fit
from agreeglmm.fits.simulate import simulate
from agreeglmm.report.result import Result

__all__ = [
    "AgreementWarning",
    "DataError",
    "Fit",
    "Result",
    "__version__",
    "datasets",
    "fit",
    "from_wide",
    "simulate",
]
