"""Closed forms for normal readings with any covariance within a subject, and crossed effects."""
