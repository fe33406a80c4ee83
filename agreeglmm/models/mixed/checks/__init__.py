"""Checks of a mixed model against its readings."""
