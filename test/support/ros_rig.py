"""A camera and a listener in this process, around the real node in a process of its own."""

import signal
import subprocess
import sys
import threading
import time
import uuid
from array import array
from contextlib import contextmanager

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter, parameter_value_to_python
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Image

from superpoint_ros import conversions
from superpoint_ros.msg import Features, Matches
from superpoint_ros.startup import use_large_message_profile

SECOND = 10**9


def wait_for(condition, seconds=60, context=lambda: ""):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out\n{context()}"
        time.sleep(0.005)
    return value


@contextmanager
def running(command, log):
    with log.open("w") as file, subprocess.Popen(command, stdout=file, stderr=file) as process:
        try:
            yield process
        finally:
            process.send_signal(signal.SIGINT)
    assert process.returncode == 0, log.read_text()


def as_on_humble(module):
    code = f"""
import runpy, sys, rclpy.node, rclpy.event_handler as events
sys.modules.update({{"rclpy.qos_event": events, "rclpy.event_handler": None}})
for owner, name in (
    (rclpy.node.Node, "add_post_set_parameters_callback"),
    (rclpy.subscription.Subscription, "get_publisher_count"),
):
    if hasattr(owner, name):
        delattr(owner, name)
runpy.run_module("{module}", run_name="__main__")
"""
    return [sys.executable, "-c", code]


def image_message(pixels, seconds, frame_id="camera"):
    return conversions.image_message(
        pixels, conversions.header_message(round(seconds * SECOND), frame_id)
    )


def image_from_fields(fields, seconds):
    values = vars(fields) | {"data": array("B", bytes(fields.data))}
    return Image(header=conversions.header_message(round(seconds * SECOND), "camera"), **values)


class Rig:
    def __init__(self, folder):
        self.namespace = f"/rig_{uuid.uuid4().hex[:8]}"
        self.log_path = folder / "node.log"
        self.process = None
        self.diagnostics, self.watched = {}, ""

    def __enter__(self):
        use_large_message_profile()
        self.context = rclpy.Context()
        rclpy.init(context=self.context, args=[])
        self.node = rclpy.create_node("rig", namespace=self.namespace, context=self.context)
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._note_status, 10)
        self._executor = SingleThreadedExecutor(context=self.context)
        self._executor.add_node(self.node)
        self._running = True
        self._thread = threading.Thread(target=self._spin)
        self._thread.start()
        return self

    def __exit__(self, *_):
        if self.process and self.process.poll() is None:
            self.process.send_signal(signal.SIGINT)
            try:
                self.process.wait(20)
            finally:
                self.process.kill()
        self._running = False
        self._thread.join()
        self.node.destroy_node()
        self.context.shutdown()

    def move_on(self):
        """DDS remembers a killed process for a while, and would pass it off as the next one."""
        self.__exit__()
        self.__init__(self.log_path.parent)
        self.__enter__()

    def _spin(self):
        while self._running:
            self._executor.spin_once(0.05)

    def _note_status(self, report):
        for status in report.status:
            if status.name.startswith(f"{self.namespace}/{self.watched}"):
                values = {pair.key: float(pair.value) for pair in status.values}
                self.diagnostics = values | {"message": status.message, "level": status.level}

    @property
    def log(self):
        return self.log_path.read_text() if self.log_path.exists() else ""

    def wait(self, condition, seconds=60):
        return wait_for(condition, seconds, lambda: f"{self.diagnostics}\n{self.log}")

    def _fail_if_ended(self):
        assert not (self.process and self.process.poll()), self.log

    def run(self, command):
        with self.log_path.open("w") as log:
            self.process = subprocess.Popen(
                command, stdout=log, stderr=log, cwd=self.log_path.parent
            )

    def spawn(self, *arguments, **parameters):
        command = [
            sys.executable,
            "-m",
            "superpoint_ros",
            "--ros-args",
            "-r",
            f"__ns:={self.namespace}",
        ]
        for name, value in parameters.items():
            command += ["-p", f"{name}:={value}"]
        self.run([*command, *arguments])

    def start(self, *arguments, **parameters):
        self.spawn(*arguments, **parameters)
        self.listen_to_results()

    def listen_to_results(self):
        self.features, self.matches = (
            self.listen(Features, "features"),
            self.listen(Matches, "matches"),
        )

    def listen(self, kind, topic, callback=None, depth=500):
        heard = []
        subscription = self.node.create_subscription(kind, topic, callback or heard.append, depth)
        self.wait(lambda: subscription.get_publisher_count() or self._fail_if_ended())
        return heard

    def camera(self, topic="image", kind=Image, best_effort=False, depth=100):
        reliability = ReliabilityPolicy.BEST_EFFORT if best_effort else ReliabilityPolicy.RELIABLE
        publisher = self.node.create_publisher(
            kind, topic, QoSProfile(depth=depth, reliability=reliability)
        )
        self.wait(publisher.get_subscription_count)
        time.sleep(0.5)  # the node's side of the match is a moment behind ours
        return publisher

    def exchange(self, publisher, message):
        """Publish one image and return its features and matches."""
        count = len(self.features)
        publisher.publish(message)
        self.wait(lambda: min(len(self.features), len(self.matches)) > count)
        return self.features[count], self.matches[count]

    def call(self, kind, service, node="", **fields):
        client = self.node.create_client(kind, f"{node or self.watched or 'frontend'}/{service}")
        self.wait(client.service_is_ready)
        future = client.call_async(kind.Request(**fields))
        self.wait(future.done)
        return future.result()

    def set_parameter(self, name, value):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return self.call(SetParameters, "set_parameters", parameters=parameters).results[0]

    def get_parameters(self, names):
        values = self.call(GetParameters, "get_parameters", names=names).values
        return dict(zip(names, map(parameter_value_to_python, values), strict=True))

    def play_command(self, *arguments):
        words = ["play", *map(str, arguments), "--ros-args", "-r", f"__ns:={self.namespace}"]
        words += [
            "-r",
            "/tf:=tf",
            "-r",
            "/tf_static:=tf_static",
        ]  # other tests share the global ones
        return [sys.executable, "-m", "superpoint_core", *words]

    def play(self, *arguments):
        done = subprocess.run(
            self.play_command(*arguments), capture_output=True, text=True, timeout=300
        )
        assert done.returncode == 0, done.stderr + self.log
        return done.stdout
