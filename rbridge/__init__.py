"""agreeglmm and R: `crosscheck` refits a model in R, and `python -m rbridge install` installs the
R package that calls agreeglmm. Importing this does not load R."""

from rbridge.check import crosscheck
from rbridge.record import CrossCheck

__all__ = ["CrossCheck", "crosscheck"]
