"""From a burst and a map to a pose, and whether to believe it."""
