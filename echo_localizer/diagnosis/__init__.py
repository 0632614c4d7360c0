"""Why there is no pose: one set of tests for the node, `run` and `check`."""
