"""A protocol of your own: two torque steps, each held until the creep has died down.

Rehearse it with:  labctl run examples/two_step_creep.py --sim
"""

from labctl import Settings, Temperature, Test, Torque, accelerating, protocol, setting, stable
from labctl.protocols.torsion_creep import TorsionRig


class TwoSteps(Settings):
    temperature: Temperature = setting("21 degC", "The test's temperature")
    limit_torque: Torque = setting("192 kgf*cm", "From slow shear of a twin", gt=0)


@protocol
async def two_step_creep(test: Test, rig: TorsionRig, settings: TwoSteps) -> None:
    await test.settle(rig.bath, settings.temperature, within="0.5 K", dwell="30 min")
    await test.zero(rig.shear)
    await test.fit("meschyan", {"torque": rig.loader, "displacement": rig.shear})

    ends = stable(rig.shear, "0.01 mm", per="12 h") | accelerating(rig.shear, over="0.1 mm")
    for level in (0.3, 0.67):
        test.stage(f"{level} of the limit torque")
        await test.ramp(rig.loader, level * settings.limit_torque, over="1 min")
        hold = await test.hold(until=ends, at_most="10 day")
        if hold.reason == "accelerating":
            break

    test.stage("Unloading")
    await test.ramp(rig.loader, 0, over="1 min")
