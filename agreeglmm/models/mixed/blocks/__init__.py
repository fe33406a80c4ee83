"""The engine for Gaussian readings with any covariance within a subject, and crossed effects."""
