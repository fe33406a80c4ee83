"""What R is asked to repeat."""
