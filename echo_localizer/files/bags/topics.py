"""The topics of a bag that the localizer reads."""

from dataclasses import dataclass

NONE = "none"
TYPES = {
    "trigger": "sensor_msgs/TimeReference",
    "info": "audio_common_msgs/AudioInfo",
    "odometry": "nav_msgs/Odometry",
    "temperature": "sensor_msgs/Temperature",
    "ground_truth": "geometry_msgs/PoseStamped",
}


@dataclass(frozen=True)
class BagTopics:
    """What is left empty is looked for, and what is NONE is done without."""

    audio: tuple[str, ...] = ()  # one that is interleaved, or one for each microphone and then the loopback
    trigger: str = ""
    info: str = ""
    odometry: str = ""
    temperature: str = ""
    ground_truth: str = ""

    def names(self) -> set[str]:
        return {*self.audio, *(getattr(self, role) for role in TYPES)} - {""}

    def __str__(self) -> str:
        others = [f"{role.replace('_', ' ')} {getattr(self, role)}" for role in TYPES if getattr(self, role)]
        return "; ".join([f"audio {', '.join(self.audio)}", *others])
