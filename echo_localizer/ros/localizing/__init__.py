"""The localizer inside the node: its thread, and the services that reach its map."""
