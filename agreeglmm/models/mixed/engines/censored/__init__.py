"""Nested quadrature for censored readings with subject and subject-by-rater effects alone."""
