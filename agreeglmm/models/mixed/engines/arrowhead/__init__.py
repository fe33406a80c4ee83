"""Closed forms for normal readings with subject and subject-by-rater effects alone."""
