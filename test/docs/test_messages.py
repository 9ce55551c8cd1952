"""The troubleshooting page quotes each warning and refusal of the source, and no other message.

A message counts where its words stand in the call that gives it. Those that are put together
elsewhere, such as the findings of `mekf check`, are held only to the second test.
"""

import ast
import re
from pathlib import Path

from mekf_ros.sensors.events import EVENTS

ROOT = Path(__file__).resolve().parents[2]
SOURCES = [ast.parse(p.read_text(encoding="utf-8")) for p in (ROOT / "mekf_ros").rglob("*.py")]
SPEAKERS = re.compile(r"InputError|_?error|_?warn(ing|_once)?|say_once|Problem")
FIELD = re.compile(r"\{.*?\}|%[.\d]*[sdgf]")


def quotes():
    """The phrases in backticks that open the page's list items."""
    page = (ROOT / "docs" / "troubleshooting.md").read_text(encoding="utf-8")
    openings = re.findall(r"(?m)^- ((?:`[^`]+`(?:,\s+)?)+)", page)
    return [quote for each in openings for quote in re.findall("`([^`]+)`", each) if " " in quote]


def text_of(node):
    """The literal words of an expression, with … for each value."""
    if isinstance(node, ast.Constant):
        return FIELD.sub("…", node.value) if isinstance(node.value, str) else "…"
    if isinstance(node, ast.JoinedStr | ast.BinOp):
        parts = node.values if isinstance(node, ast.JoinedStr) else (node.left, node.right)
        return "".join(map(text_of, parts))
    return "…"


def messages():
    yield from (FIELD.sub("…", event.message) for event in EVENTS)
    for node in (node for source in SOURCES for node in ast.walk(source)):
        if isinstance(node, ast.Call):
            name = getattr(node.func, "attr", None) or getattr(node.func, "id", "")
            if SPEAKERS.fullmatch(name):
                yield max(map(text_of, node.args), key=len, default="")


def test_every_message_is_quoted():
    phrases = quotes()
    worded = {message for message in messages() if len(re.findall(r"\w\w+", message)) > 2}
    assert len(worded) > 200
    assert sorted(each for each in worded if not any(quote in each for quote in phrases)) == []


def test_every_quote_is_in_the_source():
    texts = "\n".join(text_of(node) for source in SOURCES for node in ast.walk(source))
    assert [quote for quote in quotes() if quote not in texts] == []
