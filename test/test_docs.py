import re
import shlex

import pytest
from support import ROOT
from support.settings_page import settings_page

from superpoint_core.cli import main
from superpoint_core.programs.node_settings import NodeSettings

PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("superpoint_core/models/*.md")]


def test_the_settings_page_is_current_and_complete():
    page = (ROOT / "docs" / "settings.md").read_text()
    assert page == settings_page(), "in test/: python -m support.settings_page >../docs/settings.md"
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
    [line for page in PAGES for line in re.findall(r"^superpoint (.*)", page.read_text(), re.M)],
)
def test_commands_parse(command, monkeypatch):
    monkeypatch.setattr(main, "run_guarded", lambda _: 0)
    assert main.main(shlex.split(command, comments=True)) == 0
