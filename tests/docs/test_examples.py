"""Every example in the manual works, and one that is broken would be noticed."""

import re
import shlex
import socket
import sys

import pytest
from docs.manual import PAGES, blocks, prose
from docs.reader import Reader, find_command

# Pages share their rehearsals.
pytestmark = pytest.mark.xdist_group("manual")
WITH_EXAMPLES = [page for page in PAGES if "```" in page.read_text("utf-8")]


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    return tmp_path_factory.mktemp("rehearsals")


@pytest.fixture
def reader(shared, tmp_path, monkeypatch):
    def only_files(self, address, connect=socket.socket.connect):
        # Windows makes an event loop's own pair of sockets by connecting.
        is_a_pair = sys.platform == "win32" and address[0] == "127.0.0.1"
        assert isinstance(address, str) or is_a_pair, f"an example tried to reach {address}"
        return connect(self, address)

    monkeypatch.setattr(socket.socket, "connect", only_files)
    monkeypatch.setattr(socket, "getaddrinfo", lambda host, *_, **__: pytest.fail(f"{host}?"))
    monkeypatch.chdir(tmp_path)
    return Reader(shared)


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_the_examples_work(reader, page):
    text = page.read_text("utf-8")
    if sys.platform == "win32" and "kill -9 $!" in text:
        pytest.skip("needs ptys and POSIX signals")
    assert len(blocks(text)) == text.count("```") / 2
    reader.follow(text)


def test_every_command_is_in_the_manual():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    names = find_command([])[0].commands
    assert len(names) > 20
    assert [name for name in names if not re.search(rf"labctl {name}\b|`{name}`", manual)] == []


def test_commands_in_running_text_have_their_options():
    spans = [
        shlex.split(span)
        for page in PAGES
        for span in re.findall(r"`labctl\s([^`]+)`", prose(page.read_text("utf-8")))
    ]
    assert len(spans) > 30
    for words in spans:
        found, rest = find_command(words)
        known = {"--help", *(name for option in found.params for name in option.opts)}
        assert {word for word in rest if word.startswith("-")} <= known, words


@pytest.mark.parametrize(
    ("mark", "language", "text", "complaint"),
    [
        ("", "sh", "labctl setings torsion-creep", "no command 'setings'"),
        ("", "sh", "labctl run torsion-creep --sim --set hold=2", "has no unit"),
        ("", "sh", "labctl report nowhere.labctl -o a.html", "exited with 2"),
        ("", "sh", "labctl run torsion-creep --sim --out a.labctl", "0 different rehearsals"),
        ("", "sh", "make demo", "mark the block"),
        ("", "sh", "labctl check --bench nowhere.toml", "would reach a real port"),
        ("not run: ports", "sh", "labctl check --bench b.toml --quick", "No such option"),
        ("not run: ports", "sh", "labctl check", "bench"),
        ("not run: ports", "toml", "scan = 1", "nothing exercises"),
        ("", "python", "from labctl import Thermometer", "cannot import"),
        ("file: a.py", "python", "import labctl", "no command runs"),
        ("", "toml", '[channels.torque]\ndevise = "indicator"', "devi[sc]e"),
        ("", "toml", 'protocol = "torsion-creep"\nsettings.hold = "2 m"', "hold"),
        ("", "toml", 'from = "V"\nto = "mm"', "coefficients"),
        ("from: pyproject.toml", "toml", "[nothing]", "not there"),
        ("keys of: a reading", "json", '{"values": {"torq": 1.0}}', "values has no"),
        ("keys of: a reading", "json", '{"seq": "1"}', "seq is like"),
        ("keys of: a command", "json", '{"id": "a"}', "run_id"),
        ("", "json", "{}", "nothing exercises"),
        ("", "text", "labctl demo", "nothing exercises"),
        ("not rnu: a slip", "sh", "labctl ports", "nothing exercises"),
    ],
)
def test_a_broken_example_fails(reader, mark, language, text, complaint):
    comment = f"<!-- {mark} -->\n" if mark else ""
    # Not by `match`, which would also search the note that quotes the block.
    with pytest.raises(Exception) as caught:  # noqa: PT011
        reader.follow(f"{comment}```{language}\n{text}\n```\n")
    assert re.search(complaint, str(caught.value))


@pytest.mark.parametrize(
    "page", ["Try:\n\n    labctl demo\n", "1. Try:\n   ```sh\n   ls\n   ```\n"]
)
def test_code_cannot_hide_from_the_reader(page):
    with pytest.raises(AssertionError, match="would go untested"):
        blocks(page)
