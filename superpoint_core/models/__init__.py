"""Network descriptions and their weights."""
