"""Several loudspeakers: each has an estimator and a map of its own, and the maps are tied into one frame."""
