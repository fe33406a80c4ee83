"""What a model asks R to repeat. The package `rbridge` runs it."""
