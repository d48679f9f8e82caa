"""Several sources and settings in one command."""

import csv
import json
import signal
import subprocess
import time
from pathlib import Path

import pytest
from support import SUPERPOINT
from support.files import summary, write_images

from superpoint_core.evaluation.run_table import RunRow, RunTable


def rows_of(out):
    with (out / "comparison.csv").open() as file:
        return list(csv.DictReader(file))


def test_each_combination_is_a_row_and_only_what_failed_runs_again(cli, tmp_path, walk):
    good, late, out = tmp_path / "a" / "walk", tmp_path / "b" / "walk", tmp_path / "out"
    write_images(good, walk[:2])
    command = [
        "track",
        good,
        late,
        "--out",
        out,
        "--no-mask-body",
        "--vary",
        "max-keypoints=50, 80",
    ]
    assert "does not exist" in cli(*command, status=1)
    rows = rows_of(out)
    assert [(row["source"], row["max_keypoints"], row["status"]) for row in rows] == [
        (str(source), count, status)
        for source, status in ((good, "done"), (late, "failed"))
        for count in ("50", "80")
    ]
    assert rows[3]["error"] == f"{late} does not exist" and float(rows[0]["cpu_ms"]) > 0
    own = summary(out / rows[1]["folder"])
    assert own["median_keypoints"] == 80 and not own["settings"]["mask_body"]
    listed = json.loads((out / "comparison.json").read_text())["runs"]
    assert listed[1]["median_matches"] == own["median_matches"] == float(rows[1]["median_matches"])
    assert 'href="walk~2/max_keypoints%3D50/log.txt"' in (out / "comparison.html").read_text()

    write_images(late, walk[:1])
    assert "4 runs, of which 2 are done" in cli(*command)
    assert rows_of(out)[:2] == rows[:2] and [row["frames"] for row in rows_of(out)[2:]] == ["1"] * 2
    assert "differ in their command" in cli(*command, "--ratio=0.5", status=1)
    write_images(good, walk[:3])
    assert "differ in their inputs" in cli(*command, status=1)


def test_ctrl_c_ends_the_runs_and_leaves_the_table(tmp_path):
    command = [*SUPERPOINT, "track", "building-tour", "demo", "--jobs=1", "--out", tmp_path]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not (tmp_path / "building-tour" / "results").exists():
            time.sleep(0.01)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate()[1] and process.returncode == 130
    assert [row["status"] for row in rows_of(tmp_path)] == ["interrupted", "not run"]
    assert not summary(tmp_path / "building-tour")["complete"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--vary", "wieghts=a,b"], "the nearest is 'weights'"),
        (["--vary", "weights"], "weights=A,B"),
        (["--vary", "planar=yes,maybe"], "true or false"),
        (["--vary", "imu=auto,off", "--imu", "off"], "both given and varied"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(cli, tmp_path, flags, cause):
    assert cause in cli("slam", "demo", "--out", tmp_path, *flags, status=1)
    assert not list(tmp_path.iterdir())


def test_a_source_can_have_files_of_its_own(cli, tmp_path, walk):
    source = write_images(tmp_path / "walk", walk[:1])
    said = cli("track", source, "--out", tmp_path, "--ground-truth={source}/{name}.tum", status=1)
    assert f"{source}/walk.tum" in said


def test_failing_on_a_hard_source_does_not_improve_a_mean():
    errors = {("easy", "a"): 0.2, ("easy", "b"): 0.4, ("hard", "a"): 5.0, ("hard", "b"): None}
    rows = [
        RunRow(
            source=source,
            varied={"weights": weights},
            folder=Path(source),
            status="done" if error else "failed",
            error="",
            cpu_seconds=None,
            summary={"ate_m": error} if error else {},
            has_report=False,
        )
        for (source, weights), error in errors.items()
    ]
    assert RunTable(rows, ["weights"]).report().tables[1].rows == [["a", 0.2], ["b", 0.4]]
