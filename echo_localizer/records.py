"""What goes into the localizer and what comes out."""

from dataclasses import dataclass
from enum import Enum

from echo_localizer.aliases import Array
from echo_localizer.geometry.pose import Pose

# A window opens this long before the earliest possible emission, to hear the background noise.
QUIET_LEAD_S = 0.012
ASK_CHECK = ": run echo-localizer check on a recording"


def window_extent(signal_s: float, uncertainty_s: float, max_range_s: float) -> tuple[float, float]:
    """Seconds of audio that a burst needs before and after its expected emission."""
    return QUIET_LEAD_S + uncertainty_s, uncertainty_s + max_range_s + signal_s


@dataclass(frozen=True)
class Burst:
    """The audio around one emission."""

    samples: Array  # one row for each microphone; full scale is 1
    stamp_ns: int  # expected emission time, trigger_latency included
    lead: float  # seconds from the first sample to stamp_ns; not a whole number of samples
    uncertainty: float = 0.0  # seconds by which the emission may differ from stamp_ns
    loudspeaker: int = 0  # its place in signal_files


@dataclass(frozen=True)
class Odometry:
    """The robot's own idea of its motion at a burst."""

    pose: Pose  # base frame in the odometry frame
    velocity: Array  # linear (m/s), then angular (rad/s), in the base frame
    covariance: Array | None = None  # 6x6, of the velocity; None or zeros: not stated


class Reason(Enum):
    """Why a burst gave no pose. The value is the explanation."""

    GAP = "audio is missing or repeated in the burst's window"
    BAD_SAMPLES = "the audio holds samples that are not numbers"
    CLIPPED = "the audio is clipped: lower the gain or the loudspeaker's level"
    SILENT_MICROPHONE = "a microphone is silent: check its cable and its channel"
    OVERLOAD = "bursts come faster than they can be processed: lower their rate"
    NO_SIGNAL = "the burst was not heard: check the loudspeaker, the signal and the trigger"
    TOO_FEW_SOURCES = f"too few echoes were heard{ASK_CHECK}"
    RIG_MISFIT = f"the echoes do not agree with mic_positions{ASK_CHECK}"
    COPLANAR = "the sources heard lie in one plane, which cannot fix a pose"
    STARTING = "the first map is waiting to be confirmed by further bursts"
    NEEDS_MOTION = "the emission time is not known yet: drive about a metre"
    NO_MATCH = "the echoes match too little of the map"
    AMBIGUOUS = "several poses explain the echoes: move the loudspeaker away from walls and axes of symmetry"
    MAP_MISFIT = "the map no longer fits: if the loudspeaker was moved, put it back or reset the map"
    IMPRECISE = "the echoes heard do not pin the pose down"
    MIXED_CHANNELS = "a channel is not a microphone of its own: record the card's inputs unmixed, and check channels"
    WRONG_SIGNAL = "the burst that is heard is not the one in the parameters"
    INTERNAL_ERROR = "an unexpected error lost this burst: please report it, with a recording"
    ELSEWHERE = "another loudspeaker is heard better here, so this burst was passed over"
    UNTIED = "this loudspeaker's map is not yet tied well enough to the floor's"
    DISPUTED = "another loudspeaker puts the robot elsewhere: if one was moved, put it back or map it anew"


@dataclass(frozen=True)
class Miss:
    """A burst that gave no pose."""

    stamp_ns: int
    reason: Reason
    detail: str = ""
    loudspeaker: int = 0  # its place in signal_files

    def __str__(self) -> str:
        return f"{self.reason.value} ({self.detail})" if self.detail else self.reason.value


@dataclass(frozen=True)
class Fix:
    """The base frame's pose in the map at the instant of emission."""

    stamp_ns: int
    pose: Pose
    covariance: Array  # 6x6: x, y, z, then rotation about the map's x, y, z axes (REP-103)
    source_ids: tuple[int, ...]  # the map's sources that were heard
    ranges: Array  # metres from the array's centre to each of them
    residual: float  # root mean square of the range errors, metres
    loudspeaker: int = 0  # its place in signal_files
