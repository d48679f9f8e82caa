"""Reports and pictures: what they show, and the map's view in a real browser."""

import re
from contextlib import closing
from dataclasses import replace

import cv2
import numpy as np
import pytest
from support.browser import CHROMIUM, Browser
from support.scenes import process

from superpoint_core.backends.estimate import Estimate
from superpoint_core.evaluation.map_view import MapView
from superpoint_core.evaluation.paths import PathStatistics, unbroken
from superpoint_core.evaluation.replay import RunStatistics
from superpoint_core.evaluation.replay_report import replay_report
from superpoint_core.evaluation.report import Report
from superpoint_core.exports.drawing import TrackPainter, draw_paths
from superpoint_core.exports.video import caption_of
from superpoint_core.frame import Frame
from superpoint_core.frontend.pipeline import Frontend, FrontendSettings
from superpoint_core.geometry.poses import rigid
from superpoint_core.sources.trajectories import Trajectory

CANVAS = "document.querySelector('canvas')"
COLOURS = {"path": "0060df", "start": "009e3a", "loops": "d000c0", "gaps": "e02020"}


def at(x, y=0.0, z=0.0):
    return rigid(np.eye(3), np.array([x, y, z]))


def straight_walk(lost=range(40, 60)):
    """10 m along x, in 100 frames."""
    return [(i * 10**8, None if i in lost else at(i / 10)) for i in range(100)]


def pixels_of(picture, name):
    colour = list(bytes.fromhex(COLOURS[name]))[::-1]
    return np.argwhere((picture == colour).all(axis=2))[:, ::-1]


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
def test_the_map_can_be_turned_moved_and_zoomed_offline(tmp_path, rng):
    points = rng.uniform((-2, -10, 0), (-1, 0, 2), (500, 3))
    # Seen from the top, x is up and -y is to the right.
    walk = [(stamp, p if p is None else at(0, -p[0, 3])) for stamp, p in straight_walk()]
    view = MapView(points, unbroken(walk), [(9 * 10**9, 8 * 10**9)])
    (tmp_path / "page.html").write_text(Report("</script>", [], {}, view=view.as_html()).as_html())
    with closing(Browser(tmp_path / "profile")) as browser:
        browser.open(tmp_path / "page.html")
        browser.click("[...document.querySelectorAll('button')].find(b => b.innerText == 'Top')")
        top = browser.screenshot(CANVAS)
        path, start = pixels_of(top, "path"), np.median(pixels_of(top, "start"), axis=0)
        metre = (path[:, 0].max() - start[0]) / 9.9
        along = (path[:, 0] - start[0]) / metre
        assert np.ptp(path[:, 1]) < 4 and metre > 80 and not ((along > 4) & (along < 5.9)).any()
        for name, span in (("loops", (8, 9)), ("gaps", (3.9, 6))):
            marked = (pixels_of(top, name)[:, 0] - start[0]) / metre
            assert (marked.min(), marked.max()) == pytest.approx(span, abs=0.15)
        walls = top[round(start[1] + metre) : round(start[1] + 2 * metre)]
        assert (walls < 255).any(axis=2).sum() > 3 * len(points)

        centre = np.array(browser.centre_of(CANVAS))
        browser.drag(centre, centre + (30, 20), modifiers=8)  # with Shift
        moved = np.median(pixels_of(browser.screenshot(CANVAS), "start"), axis=0)
        assert moved - start == pytest.approx((30, 20), abs=2)
        browser.mouse("mouseWheel", centre, deltaX=0, deltaY=500 * np.log(2))
        browser.drag(centre, centre + (150 * np.pi / 2, 0))
        turned = pixels_of(browser.screenshot(CANVAS), "path")
        assert np.ptp(turned, axis=0) == pytest.approx((0, 9.9 * metre / 2), abs=12)
        browser.click("document.querySelector('input[name=path]')")
        assert not len(pixels_of(browser.screenshot(CANVAS), "path"))
        requests = [each["request"]["url"] for each in browser.events("Network.requestWillBeSent")]
        assert requests == [(tmp_path / "page.html").as_uri()]
        assert not browser.events("Runtime.exceptionThrown")

        empty = MapView(np.zeros((0, 3)), [])
        (tmp_path / "empty.html").write_text(Report("", [], {}, view=empty.as_html()).as_html())
        browser.open(tmp_path / "empty.html")
        assert "gaps (0)" in browser.value("document.body.innerText")
        assert not browser.events("Runtime.exceptionThrown")


def test_a_path_is_broken_where_it_was_lost_paused_or_carried_off():
    assert [len(each.seconds) for each in unbroken(straight_walk())] == [40, 40]
    whole = straight_walk(lost=())
    assert len(unbroken(whole)) == 1 and len(unbroken(whole[:30] + whole[60:])) == 2
    carried = whole[:50] + [(stamp, pose @ at(0, 5)) for stamp, pose in whole[50:]]
    assert [len(each.seconds) for each in unbroken(carried)] == [50, 50]


def test_no_line_crosses_a_lost_stretch_even_where_a_pose_stands_in():
    whole = [(stamp, pose @ at(0, np.sin(pose[0, 3]))) for stamp, pose in straight_walk(lost=())]
    path = PathStatistics(Trajectory(np.arange(100) / 10, np.array([pose for _, pose in whole])))
    for index, (stamp, pose) in enumerate(whole):
        path.add(stamp, pose, not 40 <= index < 60)
    assert np.isnan(path.errors_over_time()[1]).nonzero()[0].tolist() == list(range(40, 60))
    estimated, true = path.in_plane()
    assert np.isnan(estimated[0, 40]) and not np.isnan(true[0, :100]).any()
    picture = draw_paths({"ours": estimated}, "")[60:440]
    assert (picture[:, 450:510] == 255).all() and (picture[:, 380:420] < 255).any()


def test_a_page_has_no_empty_cell_and_no_backtick(walk):
    ours, stock = (RunStatistics(None, PathStatistics(None)) for _ in range(2))
    ours.add(process(Frame(0, walk[0]))[0])
    page = replay_report("x", {"ours": ours, "orb": stock}, ["set `rectified`"], None).as_html()
    cells = re.findall(r"<t[dh]\b[^>]*>(.*?)</t[dh]>", page)
    assert "median keypoints" in cells and not {"", "-", "n/a"} & set(cells)
    assert "`" not in page and "<code>rectified</code>" in page


def test_trails_leave_the_scene_visible(rng):
    painter, points = TrackPainter(), rng.uniform(0, (640, 480), (1000, 2))
    for step in range(8, -1, -1):  # a fast pan
        painter.remember(np.arange(1000), points - (25 * step, 0))
    picture = painter.draw(np.full((480, 640), 100, np.uint8), np.full(1000, 20))
    assert 0.02 < (cv2.absdiff(picture[..., 0], picture[..., 1]) > 40).mean() < 0.1


def test_the_videos_caption_has_the_frame_counts_and_state(walk):
    frontend = Frontend(FrontendSettings.parse({}))
    first, second = (frontend.process(Frame((2 + i) * 5 * 10**8, walk[i])) for i in range(2))
    text, is_alarm = caption_of(second, first.stamp, None)
    wanted = f"frame 1 0.50 s 1000 points {len(second.matches)} matches tracking"
    assert text.split() == wanted.split() and not is_alarm
    text, is_alarm = caption_of(second, first.stamp, Estimate("lost"))
    assert text.endswith("lost") and is_alarm
    assert caption_of(replace(second, matches=first.matches), 0, None)[0].endswith("no tracks")
