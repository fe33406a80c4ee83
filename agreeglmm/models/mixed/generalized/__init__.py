"""Generalized linear mixed models: Gamma, Poisson, negative binomial and binomial readings."""
