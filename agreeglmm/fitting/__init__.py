"""What a model supplies, what every fit can do, and how the outer layers read both."""
