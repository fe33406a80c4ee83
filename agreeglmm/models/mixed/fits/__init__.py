"""The fits that users get, with their intervals and notes."""
