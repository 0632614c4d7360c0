"""Where on the timeline the bursts are, and whether their samples are sound."""
