"""From PCM chunks to the window of one burst."""
