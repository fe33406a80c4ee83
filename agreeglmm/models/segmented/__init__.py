"""The segmented measurement-error model: two lines that meet at an unknown true value."""
