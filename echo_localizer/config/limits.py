"""Sizes that the parameters and the files must keep to."""

MAX_MICROPHONES = 16
MAX_LOUDSPEAKERS = 16
MAX_BURST_RATE = 100  # a second
MAX_BURST_S = 0.5
MAX_SOURCES = 1000
MOUNT_TERMS = 21  # numbers in mic_mounts for each microphone
