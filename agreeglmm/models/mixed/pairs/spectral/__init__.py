"""The distribution of a difference between readings, from its characteristic function."""
