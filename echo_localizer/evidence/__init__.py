"""The sensor model: how likely an echogram is, given a pose and a map. Pure functions."""
