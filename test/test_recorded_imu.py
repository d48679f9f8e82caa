"""An IMU's samples and calibration, as recordings hold them."""

import numpy as np
import pytest
from support import camera_files as rig
from support.files import SECOND, Record, read, static_transforms, write_bag
from support.layouts import image, put
from support.messages import imu
from support.scenes import moved

from superpoint_core import InputError
from superpoint_core.frame import BadFrame
from superpoint_core.sources import demo
from superpoint_core.sources.base import SourceSettings
from superpoint_core.sources.imu.files import read_imu_table
from superpoint_core.sources.imu.topics import choose_imu_topics
from superpoint_core.sources.opening import unused_settings
from superpoint_core.sources.transform_tree import BODY_FROM_OPTICAL

STAMPS = SECOND + np.arange(30) * SECOND // 100
LINK_FROM_IMU = moved(0.01, 0.02, 0.03)
LINKS = static_transforms(
    ("camera_link", "camera_optical", BODY_FROM_OPTICAL), ("camera_link", "imu", LINK_FROM_IMU)
)
EPOCH = 1403636584 * SECOND


def sample(stamp, gyro=True, accelerometer=True):
    """Both parts rise with time, so each sample shows when it was taken."""
    seconds = stamp / SECOND
    parts = (seconds, 0, 0) if gyro else None, (0, 2 * seconds, 0) if accelerometer else None
    return Record(imu(*parts), int(stamp), frame_id="imu")


def bag(path, topics, frame_id="camera_optical", storage="mcap"):
    images = [Record(image(n), SECOND + n * SECOND // 10, frame_id=frame_id) for n in range(4)]
    return write_bag(path / "b.bag", {"/cam/image": images, **topics}, storage)


def delivered(frames):
    batches = [frame.imu for frame in frames if not isinstance(frame, BadFrame)]
    stamps, turns, forces = (
        np.concatenate([getattr(batch, name) for batch in batches])
        for name in ("stamps", "angular_velocity", "acceleration")
    )
    np.testing.assert_allclose([turns[:, 0], forces[:, 1] / 2], [stamps / SECOND] * 2)
    return stamps.tolist()


WHOLE = {"/cam/imu": list(map(sample, STAMPS))}


@pytest.mark.parametrize(
    ("frame_id", "storage", "tf"),
    [
        ("camera_optical", "mcap", "/tf_static"),
        ("/camera_optical", "ros1", "/tf"),
        ("camera_link", "sqlite3", "/robot/tf_static"),
    ],
)
def test_a_bags_imu_is_mounted_by_tf(tmp_path, frame_id, storage, tf):
    source, frames = read(bag(tmp_path, WHOLE | {tf: [LINKS]}, frame_id, storage))
    assert delivered(frames) == STAMPS.tolist()
    expected = np.linalg.inv(BODY_FROM_OPTICAL) @ LINK_FROM_IMU
    np.testing.assert_allclose(source.imu_calibration.camera_from_imu, expected, atol=1e-9)


@pytest.mark.parametrize("named", ["auto", "/cam/accel/sample, /cam/gyro/sample"])
def test_a_split_imu_is_joined_at_the_gyros_stamps(tmp_path, named):
    slower = range(SECOND - 1, 2 * SECOND, SECOND // 63)
    topics = {
        "/cam/gyro/sample": [sample(stamp, accelerometer=False) for stamp in STAMPS],
        "/cam/accel/sample": [sample(stamp, gyro=False) for stamp in slower],
        "/tf_static": [LINKS],
    }
    assert delivered(read(bag(tmp_path, topics), imu=named)[1]) == STAMPS.tolist()


def test_no_sample_is_lost_with_a_frame_or_to_a_wild_stamp(tmp_path):
    samples = list(map(sample, [*STAMPS[:9], 500 * SECOND, *STAMPS[9:]]))

    def spoil(records):
        second = [r for r in records if r[0] == "/cam/image"][1]
        return [(*r[:3], r[3][:30]) if r is second else r for r in records]

    images = [Record(image(0), int(stamp), frame_id="camera_optical") for stamp in STAMPS[::9]]
    topics = {"/cam/image": images, "/imu": samples, "/tf_static": [LINKS]}
    frames = read(write_bag(tmp_path / "b", topics, edit=spoil))[1]
    assert isinstance(frames[1], BadFrame) and delivered(frames) == STAMPS.tolist()


def test_kalibrs_files_win_over_tf_and_settings_over_both(tmp_path):
    chain = rig.write_files(tmp_path, rig.WITH_IMU["kalibr"])
    path = bag(tmp_path, WHOLE | {"/tf_static": [LINKS]})
    source, frames = read(path, calibration=chain, imu_calibration=tmp_path / "imu.yaml")
    found = source.imu_calibration
    np.testing.assert_allclose(found.camera_from_imu @ rig.IMU_FROM_LEFT, np.eye(4), atol=1e-9)
    assert (found.time_shift, found.noise.gyroscope_noise_density) == (rig.SHIFT, rig.GYRO)
    assert frames[0].imu.stamps[-1] == SECOND + 60_000_000  # 50 ms past the image, and the shift
    given = {"imu_time_shift": -0.02, "gyroscope_noise_density": 0.5}
    found = read(path, imu_calibration=f"{chain},{tmp_path}/imu.yaml", **given)[0].imu_calibration
    assert (found.time_shift, found.noise.gyroscope_noise_density) == (-0.02, 0.5)
    assert found.noise.accelerometer_noise_density == rig.ACCELEROMETER


def test_an_imu_that_cannot_be_used_is_a_note_unless_it_was_asked_for(tmp_path):
    path = bag(tmp_path, WHOLE)
    source, frames = read(path)
    assert frames[0].imu is None and "where it is mounted" in source.notes[0]
    with pytest.raises(InputError, match="where it is mounted"):
        read(path, imu="/cam/imu")
    with pytest.raises(InputError, match="it has them on /cam/imu"):
        read(path, imu="/imu")
    off = {"imu": "off", "imu_time_shift": 0.1}
    source = read(path, **off)[0]
    assert not source.notes
    assert unused_settings(source, SourceSettings.parse(off)) == ["imu_time_shift"]


def test_an_imu_on_another_clock_is_named_and_can_be_shifted(tmp_path):
    late = list(map(sample, STAMPS + 100 * SECOND))
    path = bag(tmp_path, {"/imu": late, "/tf_static": [LINKS]})
    (warning,) = read(path)[1][0].warnings
    assert "100.000 s after" in warning.text
    assert len(delivered(read(path, imu_time_shift=100)[1])) == len(STAMPS)


@pytest.mark.parametrize(
    ("names", "chosen"),
    [
        ("/base/imu /cam/imu", "/cam/imu"),
        ("/cam/imu/data /cam/imu/data_raw", "/cam/imu/data"),
        ("/cam/imu /cam/gyro/sample /cam/accel/sample", "/cam/imu"),
    ],
)
def test_the_cameras_own_whole_imu_is_chosen(names, chosen):
    assert choose_imu_topics(names.split(), "/cam/image") == [chosen]
    with pytest.raises(InputError, match="several IMUs"):
        choose_imu_topics(["/a/imu", "/b/imu"], "/cam/image")


@pytest.mark.parametrize("data_set", ["EuRoC", "TUM-VI"])
def test_the_imu_of_a_data_set(tmp_path, data_set):
    put(tmp_path / "mav0/cam0/data/1.png", image(0))
    put(tmp_path / "mav0/cam0/data.csv", f"#timestamp [ns],filename\n{EPOCH},1.png")
    put(tmp_path / "mav0/imu0/data.csv", f"#timestamp [ns],w_RS_S_x\n{EPOCH + 1},1,2,3,4,5,6")
    if data_set == "EuRoC":  # whose body need not be the IMU
        body = moved(1, 2, turn=(0, 0.3, 0))
        camera = f"intrinsics: {rig.LENS}\nT_BS: {(body @ rig.IMU_FROM_LEFT).tolist()}"
        put(tmp_path / "mav0/cam0/sensor.yaml", camera)
        put(tmp_path / "mav0/imu0/sensor.yaml", f"{rig.IMU_FILE}T_BS: {body.tolist()}")
    else:
        put(tmp_path / "dso/camchain.yaml", rig.WITH_IMU["kalibr"]["camchain-imucam.yaml"])
        put(tmp_path / "dso/imu_config.yaml", rig.IMU_FILE)
    found = read(tmp_path)[1][0].imu
    assert (found.stamps.tolist(), found.acceleration.tolist()) == ([EPOCH + 1], [[4, 5, 6]])
    mount = found.calibration.camera_from_imu
    np.testing.assert_allclose(mount @ rig.IMU_FROM_LEFT, np.eye(4), atol=1e-9)
    assert found.calibration.noise.gyroscope_noise_density == rig.GYRO


@pytest.mark.parametrize(
    "text",
    [
        "1403636584.0 0 0 3.14159265 0 9.80665 0",
        f"ax;ay;az;timestamp;gx;gy;gz\n0;9.80665;0;{EPOCH};0;0;3.14159265",
        "t,ax,ay,az,wx,wy,wz\ns,g,g,g,deg/s,deg/s,deg/s\n1403636584,0,1,0,0,0,180",
        "time [ms],gyro_x [deg/s],gyro_y [deg/s],gyro_z [deg/s],acc_x [g],acc_y [g],acc_z [g]\n"
        "1403636584000,0,0,180,0,1,0",
    ],
)
def test_forms_of_an_imus_table(tmp_path, text):
    put(tmp_path / "imu.csv", text)
    ((stamp, turn, force),) = read_imu_table(tmp_path / "imu.csv")
    assert stamp == EPOCH and [*turn, *force] == pytest.approx([0, 0, np.pi, 0, 9.80665, 0])


def test_a_rendered_imu_agrees_with_the_path():
    frames = read("demo", max_frames=16)[1]
    batches = [frame.imu for frame in frames]
    stamps, turns = (
        np.concatenate([getattr(b, n) for b in batches]) for n in ("stamps", "angular_velocity")
    )
    mount, pose = batches[0].calibration.camera_from_imu, np.eye(4)
    for turn in turns[(stamps >= frames[0].stamp) & (stamps < frames[-1].stamp)]:
        pose = pose @ moved(turn=mount[:3, :3] @ turn / 200)
    np.testing.assert_allclose(pose[:3, :3], demo.pose_at(15)[:3, :3], atol=0.005)
    upwards = mount[:3, :3] @ batches[0].acceleration[-20:].mean(axis=0)
    assert upwards == pytest.approx([0, -9.81, 0], abs=0.7)
