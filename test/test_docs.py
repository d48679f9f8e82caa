import re
import shlex
from importlib import import_module

import pytest
from support import ROOT
from support.settings_page import GENERATED, settings_page

from superpoint_core.cli import main
from superpoint_core.programs.node_settings import NodeSettings

COMMANDS = [import_module(f"superpoint_core.cli.{n.replace('-', '_')}") for n in main._COMMANDS]
PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("superpoint_core/models/*.md")]


def test_the_settings_page_is_current_and_complete():
    for name, make in GENERATED.items():
        assert (ROOT / name).read_text() == make(), "in test/: python -m support.settings_page"
    page = settings_page()
    assert all(f"| `{name}`" in page for name in NodeSettings.model_fields)


def test_links_lead_somewhere():
    links = [
        page.parent / target
        for page in PAGES
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    ]
    assert links and [link for link in links if not link.exists()] == []


@pytest.mark.parametrize(
    "command",
    [line for page in PAGES for line in re.findall(r"^superpoint (.*)", page.read_text(), re.M)]
    + [
        line.removeprefix("superpoint ")
        for module in COMMANDS
        for line in module.EXAMPLES.split("\n")
    ],
)
def test_commands_parse(command, monkeypatch):
    monkeypatch.setattr(main, "run_guarded", lambda _: 0)
    assert main.main(shlex.split(command, comments=True)) == 0
