"""Checks of a model against its readings."""
