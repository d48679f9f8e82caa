"""100,000 frames through the live node, in bursts that make it drop, bad ones among them."""

import sys
import threading
from array import array

from support.ros_rig import Rig, image_message

from benchmarks import SCRATCH
from superpoint_core.sources import demo
from superpoint_ros.msg import Features, Matches

FRAMES = int(sys.argv[1]) if sys.argv[1:] else 100_000
BURST = 4
WALK = [demo.render(demo.pose_at(index))[0] for index in [*range(30), *range(30, 0, -1)]]
FAULTS = [{"height": 4800}, {"data": array("B")}, {"width": 10**6}, {"encoding": "h264"}]


def frame(index):
    """Small frames, so that the soak takes minutes; full-size ones come in every thousand."""
    image = WALK[index % len(WALK)]
    message = image_message(image if index % 1000 < 3 else image[200:264, 270:366], index / 30)
    if index % 100 == 48:
        for name, value in FAULTS[index // 100 % len(FAULTS)].items():
            setattr(message, name, value)
    return message


with Rig(SCRATCH) as rig:
    rig.spawn(threads=1)
    answered, newest, heard = threading.Condition(), [-1], [0]

    def note(matches):
        stamp = matches.header.stamp
        with answered:
            newest[0], heard[0] = round((stamp.sec + stamp.nanosec / 1e9) * 30), heard[0] + 1
            answered.notify()

    rig.listen(Matches, "matches", note)
    rig.node.create_subscription(Features, "features", len, 10, raw=True)
    camera, memory = rig.camera(), []
    for index in range(FRAMES):
        camera.publish(frame(index))
        if index % BURST == BURST - 1:
            with answered:
                assert answered.wait_for(lambda sent=index: newest[0] == sent, 30), rig.log
        if (index + 1) % (FRAMES // 10) == 0:
            memory.append(rig.diagnostics["memory_mb"])
            print(f"{index + 1} frames: {memory[-1]} MB", flush=True)
    counted = ("processed", "dropped", "rejected")
    rig.wait(lambda: sum(rig.diagnostics[name] for name in counted) == FRAMES, 10)
    print({name: int(rig.diagnostics[name]) for name in ("received", *counted)}, "heard", heard[0])
    print(f"memory varied by {max(memory) / min(memory) - 1:.1%}")
