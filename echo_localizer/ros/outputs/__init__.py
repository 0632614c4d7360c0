"""What the localizer's node publishes."""
