"""The manual's commands and examples run as written, and the manual keeps up with the product."""

import importlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import click
import pytest

from polbench.cli.app import COMMANDS, polbench
from polbench.sequences import shipped_names

ROOT = Path(__file__).parents[1]
PAGES = sorted((ROOT / "docs").glob("*.md"))
MANUAL = {page.name: page.read_text("utf-8") for page in PAGES}
_BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


@pytest.mark.skipif(not shutil.which("bash"), reason="the manual's shell examples are written for bash")
@pytest.mark.parametrize("name", [name for name, text in MANUAL.items() if _BLOCK.search(text)])
def test_the_examples_of_a_page_run_from_top_to_bottom(name, tmp_path):
    blocks = []
    for language, code in _BLOCK.findall(MANUAL[name]):
        # Python blocks that follow one another share their names.
        if language == "python" and blocks and blocks[-1][0] == "python":
            code = blocks.pop()[1] + code
        blocks.append((language, code))
    # A reader waits for the simulator's first line before typing on.
    waiting = r"\g<0>\nfor _ in $(seq 600); do [ -e \1/bench.yaml ] && break; sleep 0.1; done"
    script = ["trap 'kill $(jobs -p) 2>/dev/null || true; wait' EXIT"] + [
        f"python - <<'END_OF_BLOCK'\n{code}END_OF_BLOCK"
        if language == "python"
        else re.sub(r"(?m)^polbench sim --out (\S+) .*&$", waiting, code)
        for language, code in blocks
    ]
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", "\n".join(script)],
        cwd=tmp_path,
        env={**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=240,
    )
    assert done.returncode == 0, f"{done.stdout}\n{done.stderr}"


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_and_its_options_have_help_and_are_in_the_manual(name):
    command = polbench.get_command(click.Context(polbench), name)
    assert command.help and f"\n| `{name} " in MANUAL["commands.md"]
    for option in (parameter for parameter in command.params if isinstance(parameter, click.Option)):
        assert option.help
        assert any(re.search(rf"{option.opts[0]}\b", text) for text in MANUAL.values()), option.opts


def test_every_shipped_sequence_is_in_the_manual():
    assert not [name for name in shipped_names() if f"`{name}`" not in MANUAL["sequences.md"]]


@pytest.mark.parametrize(
    "package", ["analysis", "formats", "store", "instruments", "instruments.sim", "procedures", "reports"]
)
def test_everything_exported_is_in_the_manual(package):
    """In the two places that the manual says are the list of public names."""
    equations = MANUAL["equations.md"].split("\n## From equation to function\n")[1].split("\n## ")[0]
    listed = MANUAL["python-api.md"] + (equations if package == "analysis" else "")
    names = importlib.import_module(f"polbench.{package}").__all__
    assert not [name for name in names if f"`{name}`" not in listed]


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    readme = ROOT / "README.md"
    for page in (readme, *PAGES):
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            linked = page.parent / target if target else page
            assert linked.exists(), f"{page.name}: {target}"
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)$", linked.read_text("utf-8"))
                assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings], (
                    f"{page.name}: #{anchor}"
                )
    assert not [page.name for page in PAGES if f"(docs/{page.name})" not in readme.read_text("utf-8")]


def test_help_imports_nothing_heavy():
    code = "import sys; from polbench.cli import main\ntry: main(['--help'])\nfinally: print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "click" in loaded
    assert not {"numpy", "pydantic", "rich", "matplotlib", "pyvisa"} & set(loaded)
