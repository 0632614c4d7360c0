"""The other end of DDS: starts nodes as processes, and talks to them."""

import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import rclpy
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from std_srvs.srv import Trigger

from echo_localizer.geometry.pose import Pose

RELIABLE = QoSProfile(depth=2000)
BEST_EFFORT = QoSProfile(depth=2000, reliability=ReliabilityPolicy.BEST_EFFORT)
LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
PATIENCE_S = 60
# A slow machine must take longer, and not lose bursts to the node's guard against overload.
NEVER_OVERLOADED = "from echo_localizer.ros.localizing import worker; worker.MAX_WAIT_S = float('inf')"


def stamp(message):
    return message.header.stamp.sec * 10**9 + message.header.stamp.nanosec


def as_pose(message):
    """Of a Pose or a Transform."""
    at, turn = (getattr(message, name) for name in message.get_fields_and_field_types())
    return Pose.from_quaternion(np.array([at.x, at.y, at.z]), np.array([turn.x, turn.y, turn.z, turn.w]))


def write_parameters(path, values):
    path.parent.mkdir(exist_ok=True)
    path.write_text(yaml.safe_dump({"/**": {"ros__parameters": values}}))
    return path


class Process:
    def __init__(self, command, log_file, env):
        self._log_file = log_file
        with log_file.open("w") as log:
            self.popen = subprocess.Popen(command, stdout=log, stderr=log, cwd=log_file.parent, env=env)

    @property
    def log(self):
        return self._log_file.read_text()

    def end(self, number=signal.SIGINT):
        self.popen.send_signal(number)
        return self.popen.wait(PATIENCE_S)


class Peer:
    def __init__(self, folder):
        self.folder, self._processes = folder, []
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context)
        self.node = rclpy.create_node("peer", context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self.diagnostics, self._statuses = [], {}  # the localizer's reports; the latest status of each name
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_report, RELIABLE)

    def _on_report(self, report):
        self._statuses.update({status.name.split(": ", 1)[-1]: status for status in report.status})
        if report.status[0].name.endswith(": localization"):
            self.diagnostics.append(report)

    def run(self, command, env=None):
        self._processes.append(Process(command, self.folder / f"process{len(self._processes)}.log", env))
        return self._processes[-1]

    def start(self, parameters, *arguments, executable="localizer_node", env=None, before="", patient=True):
        """The parameter file is not in the node's working directory. `before` is Python that runs first."""
        before += f"\n{NEVER_OVERLOADED}" * (patient and executable == "localizer_node")
        code = f"import sys; {before}\nfrom echo_localizer.ros.main import {executable} as main; sys.exit(main())"
        file = ["--params-file", write_parameters(self.folder / "rig/params.yaml", parameters)] if parameters else []
        return self.run([sys.executable, "-c", code, "--ros-args", *file, *arguments], env)

    def listen(self, kind, topic, qos=RELIABLE):
        """The list that its messages are added to."""
        messages = []
        self.node.create_subscription(kind, topic, messages.append, qos)
        return messages

    def publisher(self, kind, topic, qos=RELIABLE):
        """Returns once someone listens."""
        publisher = self.node.create_publisher(kind, topic, qos)
        self.wait(publisher.get_subscription_count, f"a subscriber to {topic}")
        return publisher

    def spin(self, seconds):
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self._executor.spin_once(timeout_sec=left)

    def wait(self, condition, what):
        end = time.monotonic() + PATIENCE_S
        while not (value := condition()):
            crashed = any(process.popen.poll() not in (None, 0, 130) for process in self._processes)
            if crashed or time.monotonic() > end:
                logs = "\n".join(process.log for process in self._processes)
                pytest.fail(f"waited in vain for {what}\n{logs}\n{self.status()}")
            self.spin(0.02)
        return value

    def next_report(self):
        """Waits for diagnostics that were made after this call, by when discovery is over too."""
        count = len(self.diagnostics)
        self.wait(lambda: len(self.diagnostics) > count + 1, "diagnostics")

    def status(self, subject="localization"):
        """The latest one's figures, with its name, level and message."""
        if (status := self._statuses.get(subject)) is None:
            return {}
        figures = {pair.key: pair.value for pair in status.values}
        return {**figures, "name": status.name, "level": status.level, "message": status.message}

    def wait_for_status(self, subject="localization", **wanted):
        def reached():
            return {key: str(value) for key, value in wanted.items()}.items() <= self.status(subject).items()

        self.wait(reached, f"{subject} to report {wanted}")
        return self.status(subject)

    def call(self, service, kind=Trigger, **request):
        client = self.node.create_client(kind, service)
        self.wait(client.service_is_ready, service)
        self.spin(0.3)  # a reply is lost if the server has not discovered the client yet
        answer = client.call_async(kind.Request(**request))
        self.wait(answer.done, f"an answer from {service}")
        self.node.destroy_client(client)
        return answer.result()

    def set_parameter(self, name, value):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return self.call("echo_localizer/set_parameters", SetParameters, parameters=parameters).results[0].successful

    def close(self):
        for process in self._processes:
            process.popen.terminate()
        for process in self._processes:
            try:
                process.popen.wait(10)
            except subprocess.TimeoutExpired:
                process.popen.kill()
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.shutdown()
