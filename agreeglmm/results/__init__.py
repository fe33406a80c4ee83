"""The records that analyses return. `report` draws and prints them."""
