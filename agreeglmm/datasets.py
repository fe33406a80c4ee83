"""Example data sets: `agreeglmm.datasets.load("cardiac")`."""

from agreeglmm.data.datasets import load

__all__ = ["load"]
