"""The plots that all models share. Importing any of these modules loads matplotlib."""
