import pytest

from labctl.bench.bench import Bench
from labctl.errors import InputError
from labctl.protocols.torsion_creep import TorsionRig
from labctl.simulation.world import World

TEXT = World.build("torsion").bench().replace("sim://", "/dev/")
SECOND_MODULE = '[devices.second]\ndriver = "adam-4017"\nport = "/dev/analog"\n'


def test_channels_are_calibrated_into_si():
    channels = Bench(TEXT.replace("[0.0, 0.5]", "[1.0, 0.5, 0.25]")).channels
    assert channels["settlement"].calibrated(2.0) == pytest.approx(3e-3)
    assert channels["settlement"].resolution == pytest.approx(0.5e-6, rel=1e-3)
    assert channels["twist"].calibrated(5_120_000) == pytest.approx(6.283185)


def test_modules_with_their_own_addresses_share_a_line():
    instruments = Bench(TEXT + SECOND_MODULE + "address = 2").instruments
    assert instruments["second"].port.line is instruments["analog"].port.line


def test_every_channel_has_an_interlock_for_silence():
    bench = Bench(TEXT + '[channels.spare]\ndevice = "analog"\ninput = 3')
    actions = {each.channel.name: each.action for each in bench.limits if each.kind == "stale"}
    assert actions == dict.fromkeys(bench.channels, "hold") | {"spare": "warn"}


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ('scan = "1 s"', 'scna = "1 s"', "'scna' is unknown; did you mean 'scan'"),
        ('scan = "1 s"', "scan = 1", "scan: 1 has no unit"),
        ('scan = "1 s"', "scan = 1 s", "not valid TOML.*line 4"),
        ('"torsion-sim"', '"a/b"', "station: 'a/b' should|station: String should match"),
        ('"julabo"', '"julabbo"', "device bath: there is no driver 'julabbo'; did you mean"),
        ('driver = "julabo"', "", "device bath: 'driver' is missing; choose from"),
        ('port = "/dev/bath"', 'prot = "/dev/bath"', "device bath: 'prot' is unknown"),
        ('port = "/dev/bath"', "", "device bath: 'port' is missing"),
        ('"/dev/bath"', '"tcp://nowhere"', "is not a port"),
        ('"/dev/bath"', '"/dev/dial"', "bath is on /dev/dial too"),
        ("# Channels", SECOND_MODULE + "#", "each with its own address"),
        ("# Channels", SECOND_MODULE + "address = 2\nbaud = 4800\n#", "other line settings"),
        ('drive = "motor"', 'drive = "dial"', "drive 'dial' is no motor"),
        ('"60 N*m/rad"', '"60 N/mm"', "device loader: .*'N/mm' is not a unit"),
        ('input = "0"', "", "channel settlement: set input to one of"),
        ('from = "V"', 'from = "mm"', "channel settlement: 'mm' is not a unit of a voltage"),
        ("[0.0, 0.5]", "[0.0, 0.0]", "resolution is not above zero"),
        ('calibration = { from = "V"', 'calibraton = { from = "V"', "did you mean 'calibration'"),
        ("[channels.twist]", "[channels.time]", "that name is taken"),
        ('max = "25 N*m"', "", "role loader: give min and max"),
        ('max = "25 N*m"', 'max = "25 N"', "role loader: 'N' is not a unit of a torque"),
        ('max = "25 N*m"', 'max = "0 N*m"', "min must be less than max"),
        ('"torque"\ndevice = "loader"', '"twist"\ndevice = "loader"', "controls N\\*m, but twist"),
        ('channel = "displacement"', 'channel = "displacment"', "did you mean 'displacement'"),
        ('recover = "25 N*m"', 'recover = "27 N*m"', "interlock 1: recover .* safe side"),
        ('travel = "60 deg"', "", "interlock 2: give exactly one of"),
        ('travel = "60 deg"', 'band = "1 deg"', "twist has no setpoint"),
        ('action = "hold"', 'action = "halt"', "'halt' should be 'warn', 'hold' or 'stop'"),
        ("[roles.shear]", "[roles.other]", r"no role 'shear'; add \[roles.shear\]"),
        ('"displacement"\n\n[roles', '"twist"\n[roles', "role shear needs a channel in mm"),
        ("[roles.bath]", '[roles.bath]\nchannel = "temperature"\n[roles.b]', "needs a thermostat"),
    ],
)
def test_a_bad_bench_is_refused_with_its_cause(old, new, complaint):
    assert old in TEXT
    with pytest.raises(InputError, match=complaint):
        TorsionRig(Bench(TEXT.replace(old, new)))


def test_an_optional_role_may_be_absent():
    rig = TorsionRig(Bench(TEXT.replace("[roles.settlement]", "[roles.spare]")))
    assert rig.shear
    assert not rig.settlement
