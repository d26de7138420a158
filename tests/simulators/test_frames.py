"""Each simulator against the example frames of its manual, and against noise."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from labctl.simulators.adam import AdamSimulator
from labctl.simulators.bath import Bath, BathParameters
from labctl.simulators.julabo import JulaboSimulator
from labctl.simulators.mark10 import Mark10Simulator
from labctl.simulators.sylvac import SylvacSimulator
from labctl.simulators.tmcl import TmclSimulator


def converse(simulator, *exchanges):
    """Sends a request each second, a byte at a time."""
    for second, (request, reply) in enumerate(exchanges):
        replies = [each for byte in request for each in simulator.receive(bytes([byte]), second)]
        assert replies == ([reply] if reply else []), request


def julabo():
    return JulaboSimulator(Bath(BathParameters(room_temperature="29.45 degC")))


def test_julabo():
    converse(
        julabo(),
        (bytes.fromhex("69 6E 5F 70 76 5F 30 30 0D"), b"29.45\r\n"),
        (b"status\r", b"02 REMOTE STOP\r\n"),
        (b"out_sp_00 15.5\r", None),
        (b"IN_SP_00\r", b"15.50\r\n"),
        (b"out_mode_05 1\r", None),
        (b"in_mode_05\r", b"1\r\n"),
        (b"nonsense\r", None),
        (b"status\r", b"-08 INVALID COMMAND\r\n"),
        (b"out_sp_00 -99\r", None),
        (b"status\r", b"-10 VALUE TOO SMALL\r\n"),
        (b"out_sp_00 999\r", None),
        (b"status\r", b"-11 VALUE TOO LARGE\r\n"),
        (b"status\r", b"03 REMOTE START\r\n"),
    )


def test_julabo_is_deaf_just_after_a_write():
    bath = julabo()
    bath.receive(b"out_mode_05 1\r", 0)
    assert bath.receive(b"status\r", 0.1) == []
    assert bath.receive(b"status\r", 0.25) == [b"03 REMOTE START\r\n"]


def test_sylvac():
    converse(
        SylvacSimulator(lambda: 0.012345, 1e-6, 0.025),
        (bytes.fromhex("3F 0D"), b"+012.345\r"),
        (b"BAT?\r", b"BAT1\r"),
        (b"WHAT\r", b"ERR1\r"),
        (b"IN\r", None),
        (b"?\r", b"+0.48602\r"),
        (b"MM\r", None),
        (b"PRE+0\r", None),
        (b"?\r", b"+000.000\r"),
    )


@pytest.mark.parametrize(
    ("plunger", "reply"), [(0.012347, b"+012.350\r"), (-0.001, b"+000.000\r"), (0.0251, b"ERR3\r")]
)
def test_a_gauge_has_counts_and_two_ends(plunger, reply):
    converse(SylvacSimulator(lambda: plunger, 1e-5, 0.025), (b"?\r", reply))


def test_adam():
    converse(
        AdamSimulator({0: lambda: 1.4567, 1: lambda: -7.0}, address=0x12),
        (b"$127C0R09\r", b"!12\r"),
        (b"$127C1R09\r", b"!12\r"),
        (b"#120\r", b">+1.4567\r"),
        (b"#12\r", b">+1.4567-5.0000" + b"+00.000" * 6 + b"\r"),
        (b"#128\r", b"?12\r"),
        (b"#130\r", None),
        (b"#12x\r", None),
    )
    converse(
        AdamSimulator({}, address=0x23),
        (b"%2324050600\r", b"!24\r"),
        (b"%2445050600\r", b"!45\r"),
        (b"$452\r", b"!45050600\r"),
    )
    converse(AdamSimulator({}, address=2), (b"$027C5R08\r", b"!02\r"))


def test_adam_with_checksums():
    module = AdamSimulator({0: lambda: 3.5671}, address=5, checksum=True)
    module.state.ranges[0] = "09"
    converse(module, (b"#050B8\r", b">+3.56719D\r"), (b"#05\r", None), (b"#0589\r", None))
    assert module.receive(b"#0588\r", 9)[0].startswith(b">+3.5671+")


def test_mark10():
    loads = iter([-2.1219, 4.285, 1.0, 1.0, 1.0])
    converse(
        Mark10Simulator(lambda: next(loads), 0.002),
        (b"?C\r", b"-18.78 lbFin\r\n"),
    )
    converse(
        Mark10Simulator(lambda: next(loads), 0.005),
        (b"NM\r", None),
        (b"?C\r", b"4.285 Nm\r\n"),
        (b"?\r", b"4.285 Nm\r\n"),
        (b"NUM\r", None),
        (b"?C\r", b"1.000\r\n"),
        (b"WHAT\r", b"*10\r\n"),
        (b"KN\r", b"*11\r\n"),
    )


def test_tmcl():
    drive = TmclSimulator()

    def send(frame):
        [reply] = drive.receive(bytes.fromhex(frame), drive.state.now)
        drive.step(2.0)
        return reply

    assert send("01 04 01 00 FF FF FC 18 18")[:4] == bytes([2, 1, 100, 4])
    assert send("01 06 01 00 00 00 00 00 08") == bytes.fromhex("02 01 64 06 FF FF FC 18 7F")
    send("01 04 00 00 00 01 5F 90 F5")
    assert drive.state.shaft == 90000
    send("01 01 00 00 00 00 C8 00 CA")
    send("01 03 00 00 00 00 00 00 04")
    assert drive.state.shaft == 90000 + 2 * 51200
    send("01 09 44 00 00 00 03 E8 39")
    assert drive.state.heartbeat == 1000
    assert send("01 88 00 00 00 00 00 00 89") == b"\x021260V110"
    assert send("01 03 00 00 00 00 00 00 05")[2] == 1
    assert send("01 63 00 00 00 00 00 00 64")[2] == 2


WORDS = [b"\r", b"#01", b"$01", b"7C", b"R09", b"out_sp_00 ", b"out_mode_05 ", b"?", b"1", b"Z"]
frames = st.tuples(st.integers(0, 11), st.binary(min_size=6, max_size=6)).map(
    lambda fields: (body := bytes([1, fields[0]]) + fields[1]) + bytes([sum(body) % 256])
)


@given(st.lists(st.binary(max_size=300) | st.sampled_from(WORDS) | frames, max_size=20))
def test_simulators_answer_again_after_arbitrary_bytes(noise):
    for simulator, flush, request in [
        (julabo(), b"\r", b"version\r"),
        (SylvacSimulator(lambda: 0.0, 1e-5, 0.025), b"\r", b"?\r"),
        (AdamSimulator({0: lambda: 1.0}), b"\r", b"#01\r"),
        (Mark10Simulator(lambda: 1.0, 0.005), b"\r", b"?C\r"),
        (TmclSimulator(), b"", bytes.fromhex("01 06 01 00 00 00 00 00 08")),
    ]:
        for second, data in enumerate([*noise, flush]):
            simulator.receive(data, second)
        assert len(simulator.receive(request, 99)) == 1
