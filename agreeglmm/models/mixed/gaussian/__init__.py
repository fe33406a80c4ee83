"""The linear mixed model: subject, subject-by-rater and residual variances."""
