"""Any observation with any effects: each reading's density is replaced by a normal site."""
