"""Every command and flag that the docs, the help and the error messages name exists."""

import ast
import re
from pathlib import Path

import pytest
import typer

from shapedb.cli import app

ROOT = Path(__file__).parents[1]
DOCS = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FLAG = re.compile(r"(?<![\w\-#/.])(--[a-z][\w-]*|-[a-z])(?![\w-])")
FLAGS = {
    name: {"--help", *(flag for option in command.params for flag in option.opts + option.secondary_opts)}
    for name, command in typer.main.get_command(app).commands.items()
}
ANY_COMMAND = {"--version"}.union(*FLAGS.values())
SCRIPTS = " ".join(
    path.read_text() for path in (ROOT / "scripts").rglob("*") if path.is_file() and path.suffix in ("", ".py")
)


def code_in(markdown):
    """Each line of a block of code, and each span in backticks."""
    text = markdown.replace("\\\n", " ")
    fenced = re.findall(r"^```(\w*)\n(.*?)^```", text, re.M | re.S)
    yield from (line for kind, block in fenced if kind not in ("python", "pycon") for line in block.splitlines())
    text = re.sub(r"^```.*?^```", "", text, flags=re.M | re.S)
    yield from re.findall(r"^    (.+)", text, re.M)
    yield from (" ".join(span.split()) for span in re.findall(r"`([^`]+)`", text))


def faults(code):
    """The commands and flags in a piece of code that do not exist. Other programs' lines are passed over."""
    for part in re.split(r"&&|;| \| | # ", code):
        explicit = re.match(r"\s*(?:\$ )?(?:\w+=\S+ )*(?:\S*/|python -m )?shapedb (.*)", part)
        first, *_ = (line := explicit[1] if explicit else part.strip()).split() or [""]
        if first in FLAGS:
            yield from (f"{first} {flag}" for flag in FLAG.findall(line) if flag not in FLAGS[first])
        elif explicit and re.fullmatch("[a-z-]+", first) and first[0] != "-":
            yield f"shapedb {first}"
        elif first.startswith("-"):
            yield from (flag for flag in FLAG.findall(line) if flag not in ANY_COMMAND and f'"{flag}"' not in SCRIPTS)


def test_the_check_finds_what_is_wrong():
    text = "    shapedb copy a b --force\n\n`shapedb backups`, `list -z`, `--forse`, `--force` and `pip install --user`"
    found = [fault for code in code_in(text) for fault in faults(code)]
    assert found == ["copy --force", "shapedb backups", "list -z", "--forse"]


@pytest.mark.parametrize("page", DOCS, ids=lambda page: page.name)
def test_the_docs(page):
    assert [fault for code in code_in(page.read_text(encoding="utf-8")) for fault in faults(code)] == []


def test_the_help_and_the_messages():
    texts = [
        node.value
        for path in (ROOT / "shapedb").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and "<" not in node.value
    ]
    lines = [found for text in texts for found in re.findall(r"(?:Example: |`)(shapedb [^`\n]*)", text)]
    assert len(lines) > len(FLAGS) and [fault for line in lines for fault in faults(line)] == []
    named = {flag for text in texts for flag in re.findall(r"(?<=\s)--[a-z][a-z-]*[a-z]\b(?![:-])", text)}
    assert named - ANY_COMMAND == set()


def test_every_command_that_writes_a_file_takes_force():
    for name, command in typer.main.get_command(app).commands.items():
        writes = FLAGS[name] & {"--output", "--plot", "--report"} or any(
            each.metavar == "OUT" for each in command.params
        )
        assert not writes or "--force" in FLAGS[name], name
