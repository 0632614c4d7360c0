"""The maps that the estimator holds: the reference, whose poses go out, and a draft that is not tied to it yet."""
