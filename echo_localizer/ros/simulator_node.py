"""A simulated robot in real time: its audio, triggers and odometry, and the truth."""

import array
import time
from collections import deque
from threading import Event

import numpy as np
from audio_common_msgs import msg as audio_messages
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import TimeReference

from echo_localizer.aliases import Array
from echo_localizer.errors import InputError
from echo_localizer.ros.inputs.subscriptions import audio_topics
from echo_localizer.ros.runtime.messages import header, pose_message, trigger_message, vector
from echo_localizer.ros.runtime.parameters import option
from echo_localizer.ros.runtime.running import every, ros_node, spin_until
from echo_localizer.sim.catalog import named_scene
from echo_localizer.sim.render import Simulation

_CHUNK_S = 0.01
_ODOMETRY_PERIOD_S = 0.05
_DEPTH = 1000
_SETTLE_S = 0.5  # the subscriber may learn of the publisher later than the other way round


class Robot:
    def __init__(self, node: Node, simulation: Simulation):
        self._node, self._simulation, self._config = node, simulation, simulation.scene.config()
        self._microphones = [
            node.create_publisher(audio_messages.AudioDataStamped, name, _DEPTH) for name in audio_topics(self._config)
        ]
        self._triggers = node.create_publisher(TimeReference, "speaker/trigger", _DEPTH)
        self._truth = node.create_publisher(PoseStamped, "ground_truth", _DEPTH)
        self._odometry = node.create_publisher(Odometry, "odom", _DEPTH)
        self._chunks = simulation.chunks(round(_CHUNK_S * self._config.sample_rate))
        self._emissions = deque(simulation.emissions())
        self._frames, self._odometry_due = 0, 0.0
        self._start, self._start_ns = 0.0, 0
        self.finished = False

    def has_listener(self) -> bool:
        return all(publisher.get_subscription_count() for publisher in self._microphones)

    def set_off(self) -> None:
        self._start = time.monotonic() + _SETTLE_S
        self._start_ns = self._node.get_clock().now().nanoseconds + round(_SETTLE_S * 1e9)
        every(self._node, _CHUNK_S, self._catch_up)

    def _catch_up(self) -> None:
        rate, now = self._config.sample_rate, time.monotonic() - self._start
        for _ in range(100):  # a slow computer falls behind, but still hears Ctrl-C
            if self.finished or self._frames / rate + _CHUNK_S > now:
                return
            chunk = next(self._chunks)
            self._publish_events(self._frames / rate)
            self._publish_audio(self._frames / rate, chunk)
            self._frames += chunk.shape[1]
            self.finished = self._frames >= self._simulation.frames

    def _publish_audio(self, seconds: float, chunk: Array) -> None:
        message = audio_messages.AudioDataStamped(header=header(self._stamp(seconds), self._config.base_frame))
        for publisher, samples in zip(self._microphones, np.rint(chunk * 32767).astype("<i2"), strict=True):
            message.audio.data = array.array("B", samples.tobytes())
            publisher.publish(message)

    def _publish_events(self, seconds: float) -> None:
        while self._emissions and self._emissions[0].time <= seconds:
            emission = self._emissions.popleft()
            if not self._config.signal_files:
                self._triggers.publish(trigger_message(self._stamp(emission.trigger), "simulator"))
            truth = PoseStamped(header=header(self._stamp(emission.time), "room"), pose=pose_message(emission.pose))
            self._truth.publish(truth)
        if seconds >= self._odometry_due and self._odometry.get_subscription_count():
            self._odometry_due, odometry = seconds + _ODOMETRY_PERIOD_S, self._simulation.odometry_at(seconds)
            message = Odometry(header=header(self._stamp(seconds), "odom"), child_frame_id=self._config.base_frame)
            message.pose.pose = pose_message(odometry.pose)
            message.twist.twist.linear, message.twist.twist.angular = map(vector, odometry.velocity.reshape(2, 3))
            self._odometry.publish(message)

    def _stamp(self, seconds: float) -> int:
        return self._start_ns + round(seconds * 1e9)


def run(stop: Event) -> None:
    if not hasattr(audio_messages, "AudioDataStamped"):
        raise InputError("audio_common_msgs has no AudioDataStamped: source the one of ros-drivers/audio_common")
    with ros_node("simulator_node") as node:
        name = option(node, "scene", "office", "One of the simulator's scenes.")
        seed = option(node, "seed", 1, "Decides the path, the furniture and the noise.", (0, 1e9))
        bursts = option(node, "bursts", 100, "How many bursts it plays before it exits.", (1, 1e5))
        robot = Robot(node, Simulation(named_scene(name, seed, bursts)))
        node.get_logger().info("the robot sets off once its microphones have a subscriber")
        spin_until(node, lambda: stop.is_set() or robot.has_listener())
        robot.set_off()
        spin_until(node, lambda: stop.is_set() or robot.finished)
