"""Runs the tutorial's commands and programs as they are written, and checks what it says of them."""

import re
import shlex
from pathlib import Path

import pytest

TUTORIAL = Path(__file__).parents[1] / "docs/tutorial.md"


def test_the_tutorial(cli, tmp_path, monkeypatch):
    pytest.importorskip("ezdxf")
    pytest.importorskip("sklearn")
    monkeypatch.chdir(tmp_path)
    text, printed, names = TUTORIAL.read_text(), {}, {}
    for program, command in re.findall(r"^```python\n((?s:.*?))^```|^    shapedb (.*)", text, re.M):
        if program:
            exec(program, names)
        else:
            printed[command] = cli(*shlex.split(command)).stdout

    def output(words):
        [found] = [lines for command, lines in printed.items() if words in command]
        return found

    classified = [lines for command, lines in printed.items() if command.startswith("classify")]
    assert len(classified) == 3
    for lines in classified:
        named = re.findall(r"unseen/(\w+)/\S* +(?:refined +)?([a-z]+) ", lines)
        assert len(named) == 8 and all(truth == answer for truth, answer in named)
    [used] = re.findall(r"--max-distance ([\d.]+)", text)
    recommended = re.search(r"--max-distance ([\d.]+\d)", output("evaluate"))[1]
    assert float(used) == pytest.approx(float(recommended), rel=0.05)
    assert re.findall(r"(\w+)\.dxf", output("duplicates")) == ["large", "small"]
    assert "large.dxf" in output("--size-within") and "small.dxf" not in output("--size-within")
    assert "hook.dxf" in output("broken.dxf")
    assert sorted(re.findall(r"(\w+)\.dxf", output("tray.png"))) in (["hook", "large"], ["hook", "small"])
    assert [name for name in re.findall(r"(?:-o|--plot|--report) (\S+)", text) if not Path(name).exists()] == []
    count = len(names["masks"])
    assert count >= 15 and names["hits"][0].id == names["ids"][0] and names["distances"].shape == (count, count)
    assert names["scores"].mean() > 0.95
