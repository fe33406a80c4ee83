"""A folder for each model: its mathematics, public function, fit, plots, flags and cross-check."""
