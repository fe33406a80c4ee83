"""Optimisation and intervals, written once for all models."""
