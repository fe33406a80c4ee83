"""Ways to fit a description. Each integrates the random effects out in its own way."""
