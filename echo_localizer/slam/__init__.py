"""From sound sources to a pose and a map."""
