"""What the localizer's node subscribes to."""
