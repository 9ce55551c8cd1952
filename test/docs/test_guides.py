"""Runs each guide's `mekf` commands and Python blocks, in order, and compares what they print."""

import re
import shlex
from pathlib import Path

import pytest

from mekf_ros.cli.main import main

DOCS = Path(__file__).resolve().parents[2] / "docs"
NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]\d+)?"


def assert_shown(line, printed):
    """The words must match. Other numbers may be anything, but angles must be near the page's."""
    pattern = NUMBER.join(re.escape(words) for words in re.split(NUMBER, " ".join(line.split())))
    found = re.search(pattern, re.sub(" +", " ", printed))
    assert found, f"{line!r} is not in:\n{printed}"
    quoted, actual = (list(map(float, re.findall(f"({NUMBER})°", x))) for x in (line, found[0]))
    assert actual == pytest.approx(quoted, rel=0.5, abs=0.3), line


@pytest.mark.parametrize("guide", ["robot", "vehicles", "cubesat", "logs"])
def test_a_guide_gives_what_it_shows(guide, tmp_path, monkeypatch, capsys):
    pytest.importorskip("matplotlib")
    if guide == "cubesat":
        pytest.importorskip("sgp4")
    monkeypatch.chdir(tmp_path)
    page = (DOCS / f"{guide}.md").read_text(encoding="utf-8")
    blocks = re.findall(r"(?s)```(\w+)\n(.*?)```", page)
    assert "text" in dict(blocks)

    printed = ""
    for language, block in blocks:
        if language == "python":
            exec(block, {})
        elif language == "sh":
            printed = ""
            for command in re.findall(r"(?m)^mekf (.*)", block):
                status = main(shlex.split(command, comments=True))
                output = "".join(capsys.readouterr())
                assert status == int("FAULT" in output), output
                printed += output
        else:
            for line in block.splitlines():
                assert_shown(line, printed)

    (picture,) = re.findall(r"\]\(figures/(.*?)\)", page)
    assert (tmp_path / picture).is_file()
