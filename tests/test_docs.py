"""The examples of the README and of the main pages run as they are written, and every link works."""

import re
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SLOW = pytest.mark.slow


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize(
    "page", ["README.md", "docs/tutorial.md", pytest.param("docs/optimization.md", marks=SLOW)]
)
def test_commands(cli, page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    commands = re.findall(r"^\$ traywise (.*)", "".join(blocks(page, "console")), re.M)
    assert commands
    for command in commands:
        outcome = cli(*shlex.split(command, comments=True))
        assert outcome.status == 0, f"traywise {command}: {outcome.err}"


@pytest.mark.parametrize(
    "page", ["README.md", "docs/pyomo.md", pytest.param("docs/optimization.md", marks=SLOW)]
)
def test_python(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for code in blocks(page, "python"):
        exec(code, {})
    assert capsys.readouterr().out


def test_the_first_case_of_the_manual_solves(cli, tmp_path):
    (tmp_path / "case.toml").write_text(blocks("docs/case-file.md", "toml")[0], encoding="utf-8")
    top = cli("solve", tmp_path / "case.toml", "--json").json["streams"]["distillate"]
    assert top["mole_fractions"]["isobutane"] == pytest.approx(0.01)


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    pages, linked = list((ROOT / "docs").rglob("*.md")), set()
    for page in [ROOT / "README.md", *pages]:
        for target in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
            if page.name == "README.md":
                linked.add(ROOT / target)
    assert set(pages) <= linked
