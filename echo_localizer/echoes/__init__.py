"""From the window of one burst to the sound sources heard in it."""
