"""From the distribution of a pair of readings to measures of agreement."""
