"""The law of a pair of readings at each level."""
