"""Recording and playing on a sound card."""
