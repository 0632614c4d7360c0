"""The paper's geometry, as pure functions."""
