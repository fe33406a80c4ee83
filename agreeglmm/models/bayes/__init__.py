"""The linear mixed model with informative priors, and its collapsed sampler."""
