"""Nested quadrature for any family with subject and subject-by-rater effects alone."""
