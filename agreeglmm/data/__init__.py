"""From a table to a validated study."""
