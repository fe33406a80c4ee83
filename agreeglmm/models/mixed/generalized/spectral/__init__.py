"""The distribution of a difference under the log link, from its characteristic function."""
