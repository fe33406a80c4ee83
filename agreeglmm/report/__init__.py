"""Results as tables, text, HTML and plots."""
