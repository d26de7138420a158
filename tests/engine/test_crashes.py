import pytest
from crash_support import (
    LONGER,
    QUICK_CLAY,
    check_same_fit,
    check_undisturbed,
    crash_and_resume,
    crash_at_random,
    fitted,
)

from support import QUICK, Lab

SHORT = QUICK | {"hold": "10 s", "ramp": "10 s", "levels": [0.2, 0.4]}


def crash_at_journal_write(lab, number, *, committed):
    """Dies at that write to the journal, just before or just after its commit."""
    recorder, writes = lab.controller.recorder, []
    journal = recorder.journal

    def fatal(entry):
        writes.append(entry)
        if len(writes) == number and not committed:
            lab.cut_off()
        journal(entry)
        if len(writes) == number:
            lab.cut_off()

    recorder.journal = fatal
    lab.wait_until(lambda: len(writes) >= number, every=0.5)


@pytest.mark.parametrize("committed", [False, True], ids=["before", "after"])
def test_a_crash_at_every_journal_boundary(new_lab, committed):
    reference = new_lab("torsion-creep", SHORT).start()
    reference.finish()
    for number in range(1, 2 * len(reference.journal()) + 1):
        lab = new_lab("torsion-creep", SHORT).start()
        crash_at_journal_write(lab, number, committed=committed)
        crash_and_resume(lab, downtime=3)
        assert lab.finish()["state"] == "finished"
        assert len(lab.events("zero")) == 2
        check_undisturbed(lab, reference)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    lab = Lab(tmp_path_factory.mktemp("undisturbed"), "torsion-creep", LONGER, truth=QUICK_CLAY)
    lab.start().finish()
    yield lab
    lab.close()


@pytest.mark.parametrize("seed", range(2))
def test_a_hundred_crashes_at_random_instants(new_lab, undisturbed, seed):
    lab = new_lab("torsion-creep", LONGER, truth=QUICK_CLAY).start()
    assert crash_at_random(lab, seed, crashes=100, duration=5400) == 100
    assert lab.finish()["state"] == "finished"
    assert len(lab.events("gap")) >= 90
    check_undisturbed(lab, undisturbed)
    check_same_fit(fitted(lab), fitted(undisturbed))


@pytest.mark.parametrize("scan", [0.3, 1.0, 10.0])
def test_a_reading_is_on_the_disk_within_a_second(new_lab, scan):
    lab = new_lab(edit=lambda text: text.replace('scan = "1 s"', f'scan = "{scan} s"')).start()
    writer, waiting, delays = lab.controller.recorder.writer, [], []
    add, commit = writer.add_sample, writer.commit

    def adding(sample):
        waiting.append(sample.t)
        add(sample)

    def committing():
        commit()
        delays.extend(lab.controller.now() - t for t in waiting)
        waiting.clear()

    writer.add_sample, writer.commit = adding, committing
    lab.wait(40).fault("bath:silence").wait(200)
    assert len(delays) > 15
    assert max(delays) <= 1.0
