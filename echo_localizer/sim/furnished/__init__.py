"""Rooms with things in them. Start reading at acoustics.py."""
