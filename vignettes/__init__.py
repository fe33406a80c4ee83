"""Worked examples. `python -m vignettes.build` refreshes their output and figures."""
