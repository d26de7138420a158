"""The vendor's own client drives the simulated stepper."""

import asyncio
import time

import pytest
from pytrinamic.connections import SerialTmclInterface, SocketTmclInterface
from pytrinamic.modules import TMCM1260
from pytrinamic.tmcl import TMCLReplyStatusError
from wire_support import in_real_time, torsion_world

from labctl.simulation.serve import HAS_PTYS, serving


def drive(port):
    if port.startswith("tcp://"):
        interface = SocketTmclInterface(port.removeprefix("tcp://"))
    else:
        interface = SerialTmclInterface(port, 9600)
    with interface:
        module = TMCM1260(interface)
        motor = module.motors[0]
        assert interface.get_version_string() == "1260V110"
        module.set_global_parameter(module.GP0.SerialHeartbeat, 0, 9000)
        assert module.get_global_parameter(module.GP0.SerialHeartbeat, 0) == 9000
        motor.move_to(500, velocity=40_000)
        while not motor.get_position_reached():
            time.sleep(0.01)
        motor.move_by(-1500)
        while not motor.get_position_reached():
            time.sleep(0.01)
        assert motor.actual_position == -1000
        with pytest.raises(TMCLReplyStatusError):
            motor.set_axis_parameter(motor.AP.MicrostepResolution, 9)
        motor.stop()


@pytest.mark.parametrize("tcp", [True, False] if HAS_PTYS else [True])
@in_real_time
async def test_pytrinamic_moves_the_motor(tcp):
    world = torsion_world()
    async with serving(world, tcp=tcp) as ports:
        await asyncio.to_thread(drive, ports["motor"])
    assert world.rig.motor.state.shaft == pytest.approx(-1000)
