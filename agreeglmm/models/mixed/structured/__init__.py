"""The linear mixed model with occasions, time, unstructured or random raters, and batches."""
