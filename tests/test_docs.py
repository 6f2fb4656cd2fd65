"""The manual's commands, bench files and links, tried as they are written."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import hilbench

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
FOLLOWED = ["README.md", "docs/first-run.md", "docs/bench-files.md"]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def commands(text):
    for line in text.replace("\\\n", " ").splitlines():
        for part in line.removeprefix("#").split("&&"):
            if part.strip().startswith("hilbench "):
                yield shlex.split(part, comments=True)[1:]


def needs_more_than_a_terminal(arguments):
    return arguments[0] == "gui" or bool({"--can", "--serial"} & set(arguments))


@pytest.fixture
def in_a_clone(tmp_path, cli):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    return cli


@pytest.mark.parametrize("page", FOLLOWED)
def test_the_commands_of_a_page_pass_in_order(in_a_clone, page):
    found = [arguments for block in blocks(ROOT / page, "sh") for arguments in commands(block)]
    assert found
    for arguments in found:
        if not needs_more_than_a_terminal(arguments):
            done = in_a_clone(*arguments)
            assert done.status == 0, (arguments, done.err, done.out)


def test_the_api_page_runs(cli, tmp_path):
    for block in blocks(ROOT / "docs/api.md", "python"):
        exec(block, {})
    assert (tmp_path / "cia402.html").exists()


@pytest.mark.parametrize("name", ["bench-files", "connecting", "couplings", "limits", "faults"])
def test_the_bench_files_of_a_page_load(name):
    found = blocks(ROOT / f"docs/{name}.md", "toml")
    assert found
    for block in found:
        hilbench.load_bench(tomllib.loads(block))


def test_the_key_reference_is_up_to_date():
    generated = runpy.run_path(str(ROOT / "docs/key_reference.py"))["page"]()
    assert (ROOT / "docs/bench-keys.md").read_text(encoding="utf-8") == generated


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), (target, anchor)


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/**/*.toml")), ids=lambda path: path.stem)
def test_each_example_does_what_its_heading_says(in_a_clone, example):
    found = list(commands(example.read_text(encoding="utf-8")))
    assert found
    for script in re.findall(r"^#   python (\S+)$", example.read_text(encoding="utf-8"), re.MULTILINE):
        subprocess.run([sys.executable, script], check=True)
    for arguments in found:
        if not needs_more_than_a_terminal(arguments):
            done = in_a_clone(*arguments)
            # The sweep example looks for the edge of what works, so some of its runs fail.
            assert done.status in ((0, 1) if arguments[0] == "sweep" else (0,)), (
                arguments,
                done.err,
                done.out,
            )
