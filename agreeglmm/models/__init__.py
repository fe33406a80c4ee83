"""The statistical models, as functions of arrays."""
