"""The law of a reading given its predictor. Only these files know one family from another."""
