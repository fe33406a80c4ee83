"""Average bioequivalence from a crossover study, by the EMA's methods A and B."""
