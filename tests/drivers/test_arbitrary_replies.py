"""Whatever comes down the wire, a driver gives a value or a DeviceError."""

import contextlib
import itertools

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from wire_support import in_virtual_time, scripted

from labctl.drivers import adam, julabo, mark10, sylvac, tmcl
from labctl.errors import DeviceError
from labctl.links.line import LONGEST_REPLY

GOOD = [
    b"29.45\r\n",
    b"03 REMOTE START\r\n",
    b"-01 LOW LEVEL ALARM\r\n",
    b"+012.345\r",
    b"SY233.2.1\r",
    b"ERR3\r",
    b">" + b"+01.000" * 8 + b"\r",
    b"!01080680\r",
    b"4.285 Nm\r\n",
    b"*10\r\n",
    bytes.fromhex("02 01 64 06 FF FF FC 18 7F"),
]
PARSERS = [
    (julabo.parse_celsius, float),
    (julabo.parse_status, tuple),
    (julabo.parse_running, bool),
    (julabo.parse_version, str),
    (sylvac.parse_reading, tuple),
    (sylvac.parse_identity, str),
    (lambda reply: adam.parse_values(adam.unframe(reply, False), 3), list),
    (lambda reply: adam.unframe(reply, True), bytes),
    (lambda reply: mark10.parse_load(reply, "N*m"), float),
    (mark10.parse_text, str),
    (lambda reply: tmcl.decode(reply, 1, tmcl.GAP), int),
    (tmcl.parse_version, str),
]
DRIVERS = [
    (julabo.Julabo, {}),
    (sylvac.Sylvac, {}),
    (adam.Adam4017, {}),
    (mark10.Mark10, {"resolution": "0.005 N*m"}),
    (tmcl.Tmcl, {}),
]


def splice(good, at, drop, insert):
    at %= len(good)
    return good[:at] + insert + good[at + drop :]


replies = st.binary(max_size=80) | st.builds(
    splice, st.sampled_from(GOOD), st.integers(0, 99), st.integers(0, 2), st.binary(max_size=2)
)


def check_parsers(reply):
    for parse, kind in PARSERS:
        with contextlib.suppress(DeviceError):
            assert isinstance(parse(reply), kind)


@given(st.lists(replies, min_size=5, max_size=10))
def test_parsers(batch):
    for reply in batch:
        check_parsers(reply)


def test_parsers_on_the_longest_replies():
    """These shapes make a careless pattern backtrack."""
    heads, fillings = (b"", b"A", b"03 ", b"SY", b"+", b"-."), (b" ", b"-", b"1", b"A")
    for head, filling, tail in itertools.product(heads, fillings, (b"\0\r\n", b"\r\n", b"\r")):
        check_parsers(head + filling * LONGEST_REPLY + tail)


@given(st.lists(replies, min_size=1, max_size=4), st.integers(1, 99), st.floats(0, 0.2))
@example([b"1" * 3 * LONGEST_REPLY], 1000, 0.0)
@example(GOOD, 1, 0.001)
@in_virtual_time
async def test_drivers(answers, size, gap):
    supply = itertools.cycle(answers)

    def answer(request):
        reply = next(supply)
        starts = range(0, len(reply), size)
        return [((gap + 1e-4) * n, reply[at : at + size]) for n, at in enumerate(starts, 1)]

    for kind, options in DRIVERS:
        driver, _ = await scripted(kind, answer, **options)
        with contextlib.suppress(DeviceError):
            assert isinstance(await driver.identify(), str)
        with contextlib.suppress(DeviceError):
            await driver.configure()
        with contextlib.suppress(DeviceError):
            reading = await driver.read()
            assert reading.keys() == driver.inputs.keys()
            assert all(isinstance(value, float) for value in reading.values())


@pytest.mark.parametrize(("kind", "options"), DRIVERS)
@in_virtual_time
async def test_silence_is_a_device_error(kind, options):
    driver, _ = await scripted(kind, {}, **options)
    with pytest.raises(DeviceError, match="no reply"):
        await driver.read()
