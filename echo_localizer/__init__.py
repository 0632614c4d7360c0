"""Localization from the echoes of one loudspeaker."""
