"""Agreement from the readings alone."""
