"""Parameter files as ROS users have them, and the limits on YAML."""

import pytest
from support import ROOT
from support.files import summary

from superpoint_core import InputError
from superpoint_core.programs.node_settings import NodeSettings
from superpoint_core.programs.parameter_files import read_parameters
from superpoint_core.yaml_files import read_yaml


def section(name, **values):
    return f"{name}: {{ros__parameters: {values}}}\n"


def parameters(folder, text, node=""):
    (folder / "p.yaml").write_text(text)
    return read_parameters(folder / "p.yaml", NodeSettings.model_fields, node)


OTHER = section("planner", speed=3, border=9)


@pytest.mark.parametrize(
    "text",
    [
        "border: 7\nratio: 0.5",
        section("renamed", border=7, ratio=0.5, use_sim_time=True, qos_overrides={"/a": {"b": 1}}),
        OTHER + section("frontend", border=7, ratio=0.5),
        OTHER + section("/**", border=1, ratio=0.5) + section("/robot/frontend", border=7),
        OTHER + section("/**", border=7, ratio=0.5),
        OTHER + section("eyes", border=7, ratio=0.5),
        OTHER + section("/**/frontend", border=7, ratio=0.5),
        OTHER + section("/*/frontend", border=7, ratio=0.5),
        f"{OTHER}robot:\n  {section('frontend', border=7)}  {section(repr('*'), ratio=0.5)}",
    ],
)
def test_the_nodes_part_of_a_file(tmp_path, text):
    assert parameters(tmp_path, text).values == {"border": 7, "ratio": 0.5}


def test_what_is_left_unused_is_said(tmp_path):
    found = parameters(tmp_path, OTHER + section("/**", border=7, robot_name="a"))
    assert found.values == {"border": 7} and "robot_name" in found.remarks[0]
    assert (
        "no section"
        in parameters(tmp_path, section("frontend", border=7), "/a/frontend").remarks[0]
    )


def test_of_two_front_ends_one_must_be_chosen(tmp_path):
    text = section("/front/frontend", border=1) + section("/rear/frontend", border=2)
    with pytest.raises(InputError, match="--node one of: /front/frontend, /rear/frontend"):
        parameters(tmp_path, text)
    assert parameters(tmp_path, text, "rear/frontend").values == {"border": 2}


def test_a_files_mono_is_named_where_it_is_in_the_way(cli, tmp_path):
    flags = ["--config", ROOT / "config/frontend.yaml", "--trajectory", tmp_path / "t"]
    assert "frontend.yaml says `mode: mono`" in cli(
        "track", "demo", "--out", tmp_path, *flags, status=1
    )


def test_settings_that_do_nothing_are_named(cli, tmp_path):
    (tmp_path / "p.yaml").write_text("vins_layout: mono")
    flags = ["--baseline", 0.1, "--topic", "/a", "--fps", 5, "--config", tmp_path / "p.yaml"]
    cli("track", "demo", "--max-frames", 1, "--out", tmp_path, *flags)
    source, node = summary(tmp_path)["notes"]
    assert source.endswith("topic, fps, baseline") and node.endswith("vins_layout")


def nested(step):
    return "a0: &a0 {x: 1}\n" + "".join(step(n, [f"*a{n - 1}"] * 9) for n in range(1, 10))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("&a [*a]", "contains itself"),
        (nested(lambda n, items: f"a{n}: &a{n} [{', '.join(items)}]\n"), "20,000 keys and values"),
        (nested(lambda n, items: f"a{n}: &a{n} {{<<: [{', '.join(items)}]}}\n"), "20,000"),
        ("a: [" + "1," * 500_000 + "]", "20,000"),
        ("a: " + "[" * 20_000, "32 levels"),
        ("a0: &a0 1\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(40)), "32 levels"),
    ],
    ids=["loop", "aliases", "merges", "long", "brackets", "chain"],
)
def test_yaml_limits(tmp_path, text, cause):
    (tmp_path / "p.yaml").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_yaml(tmp_path / "p.yaml")
