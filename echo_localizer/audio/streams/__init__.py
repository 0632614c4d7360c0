"""Drivers' messages, decoded, counted and lined up on one timeline."""
