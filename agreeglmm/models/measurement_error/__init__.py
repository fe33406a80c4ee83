"""The heteroscedastic measurement-error model for replicated readings by two methods."""
