"""The fixed effects, and which readings share which random terms."""
