import contextlib
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from wire_support import in_virtual_time, scripted

from labctl.drivers.mitutoyo import Mitutoyo, parse_reading
from labctl.errors import BadReply
from labctl.simulation.testbed import Testbed


@in_virtual_time
async def test_the_documented_frame_and_a_missing_gauge():
    answers = {b"1\r": b"01A-001.2340\r", b"2\r": b"921\r"}
    gauges, _ = await scripted(Mitutoyo, answers, gauges=[1, 2])
    reading = await gauges.read()
    assert reading["1"] == pytest.approx(-1.234e-3)
    assert math.isnan(reading["2"])


def test_the_simulator_sends_the_documented_frame():
    bed = Testbed("mitutoyo", {"resolution": "0.001 mm"})
    bed.values["1"] = -1.234e-3
    assert bed.simulator.receive(b"1\r", 0.0) == [b"01A-001.2340\r"]


@pytest.mark.parametrize(
    "reply", [b"02A-001.2340\r", b"01A-01.2340\r", b"01A-00102340\r", b"921\r"]
)
def test_another_socket_or_a_lost_byte_is_no_reading(reply):
    with pytest.raises(BadReply):
        parse_reading(reply, 1)


@given(st.binary(max_size=16) | st.from_regex(rb"01A[-+ ][0-9.]{7,9}\r", fullmatch=True))
def test_any_reply(reply):
    with contextlib.suppress(BadReply):
        number, _ = parse_reading(reply, 1)
        assert math.isnan(number) or (len(reply), number) == (13, float(reply[3:]))


@in_virtual_time
async def test_a_pressed_unit_key_spoils_the_readings_until_it_is_pressed_again():
    bed = Testbed("mitutoyo")
    await bed.connect()
    before = await bed.instrument.read()
    bed.inject("unit-key")
    assert math.isnan((await bed.instrument.read())["1"])
    assert "unit" in bed.instrument.warning
    bed.world.clear_faults()
    assert (await bed.instrument.read(), bed.instrument.warning) == (before, None)
