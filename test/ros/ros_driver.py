"""A simulated drive, and a driver that publishes it."""

import array
import time
from functools import cached_property

import numpy as np
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from ros_peer import RELIABLE, as_pose, stamp
from sensor_msgs.msg import TimeReference
from tf2_msgs.msg import TFMessage

from echo_localizer.ros.runtime.messages import header, pose_message, transform_message, trigger_message
from echo_localizer.sim.render import Simulation
from echo_localizer.sim.scene import Scene
from echo_localizer.sim.scoring import align, errors

START_NS = 1_700_000_000 * 10**9


class Drive:
    def __init__(self, bursts=25, **changes):
        self.scene = Scene(bursts=bursts, **changes)
        self.simulation = Simulation(self.scene)
        self.emissions = list(self.simulation.emissions())
        self.rate, self.seconds = self.scene.sample_rate, self.simulation.frames / self.scene.sample_rate
        self.parameters = {"mic_positions": list(self.scene.config().mic_positions), "trigger_uncertainty": 0.0}

    @cached_property
    def samples(self):
        return np.rint(self.simulation.audio() * 32767).astype("<i2")

    def errors(self, messages, start_ns=START_NS, alignment=None):
        """Metres from the truth, for each PoseStamped."""
        found = [as_pose(message.pose) for message in messages]
        true = [self.simulation.pose_at((stamp(message) - start_ns) / 1e9) for message in messages]
        return errors(found, true, alignment or align(found, true))[0]


def data_stamped(samples, stamp_ns, rate):
    from audio_common_msgs.msg import AudioDataStamped

    message = AudioDataStamped(header=header(stamp_ns, ""))
    message.audio.data = array.array("B", samples.T.tobytes())
    return message


def audio_stamped(samples, stamp_ns, rate):
    from audio_common_msgs.msg import AudioStamped

    message = AudioStamped(header=header(stamp_ns, ""))
    info = message.audio.info
    info.format, info.rate, (info.channels, info.chunk) = 8, rate, samples.shape
    message.audio.audio_data.int16_data = array.array("h", samples.T.tobytes())
    return message


def audio_frame(samples, stamp_ns, rate):
    from audio_utils_msgs.msg import AudioFrame

    return AudioFrame(
        header=header(stamp_ns + round(samples.shape[1] * 1e9 / rate), ""),
        format="float",
        channel_count=len(samples),
        sampling_frequency=rate,
        frame_sample_count=samples.shape[1],
        data=array.array("B", (samples.T / 32768).astype("<f4").tobytes()),
    )


def odometry_message(pose, stamp_ns, parent="odom", child="base_link"):
    message = Odometry(header=header(stamp_ns, parent), child_frame_id=child)
    message.pose.pose = pose_message(pose)
    return message


def tf_message(*links):
    """Each link is a parent, a child and a pose."""
    return TFMessage(
        transforms=[
            TransformStamped(header=header(0, parent), child_frame_id=child, transform=transform_message(pose))
            for parent, child, pose in links
        ]
    )


class Driver:
    """`topics` says which channels of the drive each topic carries."""

    def __init__(self, peer, drive, topics=None, pack=data_stamped, qos=RELIABLE, trigger="speaker/trigger"):
        self._peer, self._drive, self._pack = peer, drive, pack
        self._topics = topics or {f"mic{index}/audio": [index] for index in range(4)}
        kind = type(pack(drive.samples[:1, :1], 0, drive.rate))
        self._audio = [peer.publisher(kind, topic, qos) for topic in self._topics]
        self.trigger = peer.publisher(TimeReference, trigger, qos) if trigger else None
        peer.next_report()

    def play(self, since=0.0, until=None, start_ns=START_NS, speed=2.0, chunks=(960,), lead=0.0, lose=(), each=None):
        """Topics take their chunk sizes from `chunks` in turn. Triggers go `lead` seconds ahead of their audio.

        The first topic's chunks that hold the times in `lose` are not sent. `each` is called with each step's time.
        """
        drive, rate = self._drive, self._drive.rate
        until = drive.seconds if until is None else until
        events = []
        for index, (publisher, rows) in enumerate(zip(self._audio, self._topics.values(), strict=True)):
            size = chunks[index % len(chunks)]
            for first in range(round(since * rate), round(until * rate), size):
                last = min(first + size, round(until * rate))
                if index or not any(first <= moment * rate < last for moment in lose):
                    message = self._pack(drive.samples[rows, first:last], start_ns + round(first * 1e9 / rate), rate)
                    events.append((last / rate, publisher.publish, message))
        for emission in drive.emissions:
            if self.trigger and since <= emission.time < until:
                message = trigger_message(start_ns + round(emission.trigger * 1e9), "test")
                events.append((emission.trigger - lead, self.trigger.publish, message))
        events += [(float(moment), each, float(moment)) for moment in np.arange(since, until, 0.02) if each]
        began, late = time.monotonic(), 0.0
        for moment, send, message in sorted(events, key=lambda event: event[0]):
            # After a stall it goes on at its pace, since a rush to catch up would overload the node.
            wait = began + late + (moment - since) / speed - time.monotonic()
            late += max(0.0, -wait - 0.05)
            self._peer.spin(wait)
            send(message)
