import asyncio
import tracemalloc

import pytest
from wire_support import in_virtual_time, line_to, now

from labctl.errors import BadReply, PortError, Refused, ReplyTimeout
from labctl.links.framing import ending_in, of_length
from labctl.links.line import LONGEST_REPLY, Port

CR = ending_in(b"\r")
TIMEOUT = 0.3


def ask(line, request, parse=bytes, pause=0.0):
    return line.ask(request, CR, parse, TIMEOUT, pause)


@in_virtual_time
async def test_requests_take_turns():
    asked_at = []

    def answer(request):
        asked_at.append(now())
        return [(0.1, request + b"\r")]

    line, _ = await line_to(answer)
    replies = await asyncio.gather(*(ask(line, b"%d" % n, pause=0.05) for n in range(3)))
    assert replies == [b"0\r", b"1\r", b"2\r"]
    assert asked_at == pytest.approx([0, 0.15, 0.3])


@in_virtual_time
async def test_a_trickle_does_not_extend_the_deadline():
    line, _ = await line_to({b"a": [(0.07 * n, b"x") for n in range(1, 50)]})
    with pytest.raises(ReplyTimeout, match="only b'xxxx'"):
        await ask(line, b"a")
    assert now() == pytest.approx(TIMEOUT)


@pytest.mark.parametrize("framing", [ending_in(b"\r\n"), of_length(7)])
@in_virtual_time
async def test_a_reply_may_come_a_byte_at_a_time_among_ignored_bytes(framing):
    pieces = [(0.01 * n, bytes([byte])) for n, byte in enumerate(b"\x1321.\x1150\r\n", 1)]
    line, _ = await line_to({b"a": pieces}, ignored=b"\x11\x13")
    assert await line.ask(b"a", framing, bytes, TIMEOUT, 0) == b"21.50\r\n"


@in_virtual_time
async def test_a_flood_of_ignored_bytes_does_not_end_the_wait():
    line, _ = await line_to({b"a": [(0.01, b"\x11" * 5000), (0.1, b"A\r")]}, ignored=b"\x11")
    assert await ask(line, b"a") == b"A\r"


@in_virtual_time
async def test_the_rest_of_a_timed_out_reply_is_drained():
    line, _ = await line_to({b"a": [(0.2, b"12"), (0.5, b"3"), (0.7, b"4\r")], b"b": b"B\r"})
    with pytest.raises(ReplyTimeout):
        await ask(line, b"a")
    assert await ask(line, b"b") == b"B\r"


@pytest.mark.parametrize("in_order", [False, True], ids=["another module", "the same device"])
@pytest.mark.parametrize("latency", [0.005, 0.07, 0.25])
@pytest.mark.parametrize("asked_before", [False, True])
@in_virtual_time
async def test_a_late_reply_is_never_the_next_answer(in_order, latency, asked_before):
    for delay in [TIMEOUT + 0.001 + 0.013 * n for n in range(70)] + [5.0, 20.0]:
        late_at = None

        def answer(request, delay=delay):
            nonlocal late_at
            if request == b"a":
                late_at = now() + delay
                return [(delay, b"A\r")]
            queued = max(late_at - now(), 0) if in_order and late_at and delay < 1.2 else 0
            return [(queued + (0.002 if queued else latency), b"B\r")]

        line, _ = await line_to(answer)
        if asked_before:
            await ask(line, b"b")
        with pytest.raises(ReplyTimeout):
            await ask(line, b"a")
        while now() < late_at + 0.5:
            assert await Port(line, TIMEOUT, attempts=4).ask(b"b", CR, bytes) == b"B\r", delay


@in_virtual_time
async def test_a_quick_neighbour_does_not_shorten_the_wait_for_a_slow_one():
    line, far_end = await line_to({b"quick": [(0.005, b"Q\r")], b"slow": [(0.25, b"S\r")]})
    await ask(line, b"slow")
    with pytest.raises(ReplyTimeout):
        await ask(line, b"dead")
    for _ in range(50):
        await ask(line, b"quick")
    asyncio.get_running_loop().call_later(0.001, far_end.send, b"late\r")
    assert await Port(line, TIMEOUT).ask(b"slow", CR, bytes) == b"S\r"


@in_virtual_time
async def test_a_babbling_device_gives_an_error_and_the_line_recovers():
    line, far_end = await line_to({b"a": b"A\r"})
    for n in range(200):
        asyncio.get_running_loop().call_later(0.05 * n, far_end.send, b"1.0\r")
    await asyncio.sleep(0.1)
    with pytest.raises(BadReply, match="never falls silent"):
        await ask(line, b"a")
    assert far_end.heard == []
    await asyncio.sleep(10)
    assert await ask(line, b"a") == b"A\r"


@in_virtual_time
async def test_memory_is_bounded():
    line, far_end = await line_to(lambda request: b"x" * 9999 if request == b"a" else b"ok\r")
    with pytest.raises(BadReply, match=str(LONGEST_REPLY)):
        await ask(line, b"a")
    tracemalloc.start()
    try:
        for n in range(1500):
            await ask(line, b"%1000d" % n)
            far_end.heard.clear()
        for _ in range(1000):
            far_end.send(b"x" * 10_000)
        held, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert held < 600_000


@in_virtual_time
async def test_the_reply_to_a_cancelled_request_goes_to_nobody():
    line, _ = await line_to({b"a": [(0.2, b"A\r")], b"b": [(0.2, b"B\r")]})
    first = asyncio.create_task(ask(line, b"a"))
    await asyncio.sleep(0.1)
    first.cancel()
    assert await ask(line, b"b") == b"B\r"
    assert first.cancelled()


@in_virtual_time
async def test_the_pause_after_a_write_outlasts_its_cancellation():
    line, _ = await line_to(lambda request: b"A\r" if now() >= 0.25 else None)
    write = asyncio.create_task(line.tell(b"set", 0.25))
    await asyncio.sleep(0.01)
    write.cancel()
    assert await ask(line, b"a") == b"A\r"


@in_virtual_time
async def test_a_loss_ends_the_exchange_and_its_reply_is_not_taken_after_reopening():
    line, _ = await line_to({b"a": [(0.1, b"A\r")], b"b": [(0.1, b"B\r")]})
    asyncio.get_running_loop().call_later(0.05, line.lost, "was unplugged")
    for outcome in await asyncio.gather(ask(line, b"a"), ask(line, b"b"), return_exceptions=True):
        assert isinstance(outcome, PortError)
        assert str(outcome) == "test was unplugged"
    await line.open()
    assert await Port(line, TIMEOUT).ask(b"b", CR, bytes) == b"B\r"


@pytest.mark.parametrize(("error", "requests"), [(BadReply, 3), (Refused, 1)])
@in_virtual_time
async def test_a_port_repeats_a_garbled_exchange_but_not_a_refused_one(error, requests):
    def parse(reply):
        raise error("no")

    line, far_end = await line_to({b"a": b"A\r"})
    with pytest.raises(error):
        await Port(line, TIMEOUT).ask(b"a", CR, parse)
    assert len(far_end.heard) == requests


@pytest.mark.parametrize("day", [49.7, 195, 500, 5000])
@in_virtual_time
async def test_virtual_time_runs_on_late_in_a_test(day):
    await asyncio.sleep(day * 86400)
    line, _ = await line_to({b"a": b"A\r"})
    for _ in range(100):
        assert await ask(line, b"a", pause=0.003) == b"A\r"
    assert now() - day * 86400 == pytest.approx(1.297, abs=1e-4)


@in_virtual_time
async def test_a_train_of_late_replies_answers_no_later_request():
    """They come as far apart as their requests went out, and the true answer is behind them."""
    late, true = [(1.3, b"old\r")], [(0.71, b"new\r")]
    line, _ = await line_to({b"A\r": late, b"B\r": (true, b"new\r")})
    with pytest.raises(ReplyTimeout):
        await Port(line, TIMEOUT, attempts=2).ask(b"A\r", CR, bytes)
    assert await Port(line, TIMEOUT).ask(b"B\r", CR, bytes) == b"new\r"
