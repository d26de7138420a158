"""A drained triaxial test with unload, hold and reload loops, after Mirny and Idrisov."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import model_validator

from labctl import (
    Duration,
    Length,
    Loader,
    Number,
    Outcome,
    Rate,
    Rig,
    Sensor,
    Stress,
    Test,
    Unit,
    exceeds,
    protocol,
    setting,
    stable,
)
from labctl.fitting.triaxial.constructions import primary_consolidation
from labctl.fitting.triaxial.settings import Criteria
from labctl.soil.triaxial import Cylinder, drained_rate

# Shear goes on by this much strain at a time, and then looks whether the peak is past.
LEG = 0.02
# Pore pressure has evened out when this share of a step is left.
EVENED_OUT = 0.05


class TriaxialRig(Rig, simulator="triaxial"):
    cell = Loader("kPa")
    back = Loader("kPa")
    ram = Loader("N")
    pore = Sensor("kPa")
    volume = Sensor("ml")
    axial = Sensor("mm")
    radial = Sensor("mm", optional=True)


class CycleSettings(Criteria):
    specimen: str = setting("", "The specimen's name", max_length=200)
    height: Length = setting("100 mm", "The specimen's height as mounted", gt=0)
    diameter: Length = setting("50 mm", "Its diameter", gt=0)
    seating_load: Annotated[float, Unit("N")] = setting("5 N", "Keeps the ram in touch", gt=0)

    saturation_stress: Stress = setting("20 kPa", "Effective stress while saturating", ge=5e3)
    saturation_step: Stress = setting("50 kPa", "Each rise of back pressure", ge=1e4)
    max_back_pressure: Stress = setting("600 kPa", "0 kPa skips saturation", ge=0)
    saturation_time: Duration = setting("1 day", "The longest wait after a rise", ge=600)
    b_step: Stress = setting("25 kPa", "The rise of cell pressure in a B check", ge=5e3)
    b_time: Duration = setting("2 min", "The wait before B is read", gt=0)
    least_b: Number = setting(0.95, "The B that counts as saturated", gt=0, le=1)
    pressure_ramp: Duration = setting("30 s", "The time of a change of pressure", ge=0)

    confining_stress: Stress = setting("200 kPa", "Effective radial stress in shear", gt=0)
    stress_ratio: Number = setting(1.0, "Radial over axial consolidation stress", ge=0.3, le=1)
    longest_hold: Duration = setting("10 day", "The longest wait for stabilization", gt=0)

    loading: Literal["rate", "steps"] = setting("rate", "How the deviator is first raised")
    rate: Rate | None = setting(None, "Axial strain rate; none takes it from consolidation", gt=0)
    fastest_rate: Rate = setting("5 %/h", "The most that consolidation may give", gt=0)
    step: Number = setting(0.1, "A step of deviator, over the confining stress", ge=0.02)
    last_step: Number = setting(0.7, "Likewise; from there it shears at a rate", gt=0, le=4)
    loops: list[Number] = setting(
        [0.4, 0.7], "Where loops start: added deviator over the confining stress", max_length=50
    )
    unload_to: Number = setting(0.1, "The share of that which stays on", ge=0, le=0.8)
    unloading_rate: Rate | None = setting(None, "In a loop; none is the rate of loading", gt=0)
    hold_unloaded: bool = setting(True, "Wait for stabilization before reloading")
    peak_drop: Number = setting(0.1, "A fall by this share from the peak ends shear", gt=0, lt=1)

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.confining_stress <= self.saturation_stress + self.b_step:
            raise ValueError("confining_stress must be more than saturation_stress plus b_step")
        if not all(level > 0 for level in self.loops) or self.loops != sorted(self.loops):
            raise ValueError("loops must be above zero and in rising order, such as 0.4, 0.7")
        if self.longest_hold <= self.stable_window:
            raise ValueError("longest_hold must be more than the time in which stability is judged")
        return self

    @property
    def consolidation_step(self) -> float:
        return self.confining_stress - self.saturation_stress

    @property
    def first_deviator(self) -> float:
        return self.confining_stress * (1 / self.stress_ratio - 1)


@protocol
async def triaxial_cycle(test: Test, rig: TriaxialRig, settings: CycleSettings) -> None:
    mounted = Cylinder(settings.height, settings.diameter)
    check_limits(rig, settings, mounted)
    declare_screen(test, rig, mounted)

    test.stage("Seating")
    await test.zero(rig.volume)
    # Loaders that have once gone in step also come back in step after a power cut.
    along = {rig.back: rig.back.least, rig.ram: settings.seating_load}
    cell = rig.back.least + settings.saturation_stress
    await test.ramp(rig.cell, cell, over=settings.pressure_ramp, along=along)
    await test.zero(rig.axial)
    back, t90 = await saturate(test, rig, settings), 0.0
    if back is not None:
        shear = await consolidate(test, rig, settings, mounted, back)
        await shear.run()
        t90 = shear.t90
    await take_down(test, rig, settings, t90)


def check_limits(rig: TriaxialRig, settings: CycleSettings, mounted: Cylinder) -> None:
    """The greatest loads depend on readings, so their bounds are checked before any is taken."""
    back = rig.back.allowed(max(settings.max_back_pressure, rig.back.least))
    rig.cell.allowed(back + settings.confining_stress)
    level = max([*settings.loops, settings.last_step * (settings.loading == "steps")])
    deviator = settings.first_deviator + level * settings.confining_stress
    rig.ram.allowed(settings.seating_load + deviator * mounted.area)


def declare_screen(test: Test, rig: TriaxialRig, mounted: Cylinder) -> None:
    test.readout("nominal deviator", rig.ram, times=1 / mounted.area, unit="kPa")
    test.readout("shortening", rig.axial, times=1 / mounted.height, unit="%")
    test.readout("water lost", rig.volume, times=1 / mounted.volume, unit="%")
    test.plot("Load against shortening", rig.ram, rig.axial)
    test.plot("Volume against shortening", rig.volume, rig.axial)
    test.plot("Volume", rig.volume)
    test.plot("Pore pressure", rig.pore)


async def pressurize(
    test: Test, rig: TriaxialRig, settings: CycleSettings, back: float, effective: float
) -> Outcome:
    along = {rig.back: back}
    return await test.ramp(rig.cell, back + effective, over=settings.pressure_ramp, along=along)


async def saturate(test: Test, rig: TriaxialRig, settings: CycleSettings) -> float | None:
    """The back pressure that the test goes on with, or None if the operator ends it."""
    if settings.max_back_pressure <= rig.back.least:
        return rig.back.least
    for number in range(1, math.ceil(settings.max_back_pressure / settings.saturation_step) + 1):
        back = min(number * settings.saturation_step, settings.max_back_pressure)
        test.stage(f"Saturation at {back / 1e3:g} kPa")
        await pressurize(test, rig, settings, back, settings.saturation_stress)
        await even_out(test, rig, settings, back)
        b = await check_b(test, rig, settings, back)
        await test.note(f"B is {b:.3f} at a back pressure of {back / 1e3:g} kPa")
        if b >= settings.least_b:
            break
    await test.result("B", b)
    await test.result("back_pressure", back, "kPa")
    await pressurize(test, rig, settings, back, settings.saturation_stress)
    if b < settings.least_b:
        problem = f"B is only {b:.2f} at the greatest back pressure"
        await test.note(f"{problem}: water lost may not be volume lost", warning=True)
        if await test.ask(f"{problem}. Go on, or unload and end?", ["go on", "end"]) == "end":
            return None
    return back


async def even_out(test: Test, rig: TriaxialRig, settings: CycleSettings, back: float) -> None:
    """Wait until the back pressure has reached the far end of the specimen."""
    waited = 0.0
    while waited < settings.saturation_time:
        wait = min(max(3 * waited, 600.0), settings.saturation_time - waited)
        held, waited = await test.hold(wait), waited + wait
        if abs(held.value(rig.pore) - back) <= EVENED_OUT * settings.saturation_step:
            return


async def check_b(test: Test, rig: TriaxialRig, settings: CycleSettings, back: float) -> float:
    test.stage(f"B check at {back / 1e3:g} kPa")
    before = await test.lock(rig.back)
    cell = back + settings.saturation_stress + settings.b_step
    await test.ramp(rig.cell, cell, over=settings.pressure_ramp)
    after = await test.hold(settings.b_time)
    return (after.value(rig.pore) - before.value(rig.pore)) / settings.b_step


async def consolidate(
    test: Test, rig: TriaxialRig, settings: CycleSettings, mounted: Cylinder, back: float
) -> "Shear":
    test.stage("Consolidation")
    await test.lock(rig.ram)  # The specimen shrinks away from it, and is under no deviator.
    pressures = {"cell_pressure": rig.cell, "back_pressure": rig.back, "pore_pressure": rig.pore}
    start = await test.fit(
        "consolidation",
        {"volume": rig.volume, "axial_load": rig.ram, **pressures},
        {"height": f"{mounted.height} m", "diameter": f"{mounted.diameter} m"},
    )
    t90 = await compress(test, rig, settings, mounted, back)
    end = await test.travel(rig.ram, toward=settings.seating_load, speed="1 mm/min", at_most="2 h")

    # Water that went in during saturation took the place of air, and changed no volume.
    def size(now: Outcome) -> Cylinder:
        return mounted.after(now.value(rig.axial), now.value(rig.volume) - start.value(rig.volume))

    compliance = (1 - size(end).volume / mounted.volume) / settings.consolidation_step
    drained = drained_rate(t90, compliance, settings.excess_pressure * settings.confining_stress)
    rate = settings.rate or min(drained, settings.fastest_rate)
    await test.result("rate", rate, "%/h")
    if rate > 1.5 * drained:
        await test.note(f"shear is faster than the drained {drained * 36e4:.2g} %/h", warning=True)

    shear = Shear(test, rig, settings, size(end), end.value(rig.axial), rate, t90)
    if settings.first_deviator:
        test.stage("Anisotropic consolidation")
        await shear.travel(shear.force(0.0), rate)
        end = await shear.stabilize(shear.force(0.0))
        shear.size, shear.origin = size(end), end.value(rig.axial)
    return shear


async def compress(
    test: Test, rig: TriaxialRig, settings: CycleSettings, mounted: Cylinder, back: float
) -> float:
    """Apply the confining stress, wait until stable, report cv, and return t90."""
    ramp = await pressurize(test, rig, settings, back, settings.confining_stress)
    still = stable(rig.volume, settings.stable_strain * mounted.volume, per=settings.stable_window)
    hold = await test.hold(settings.longest_hold, until=still, record=rig.volume)
    curve = [(t + ramp.elapsed / 2, volume) for t, volume in hold.series]
    times = primary_consolidation(curve, rig.volume.resolution)
    # With no curve to read, the water either left at once or is still leaving.
    is_over = hold.value(rig.pore) - back <= EVENED_OUT * settings.consolidation_step
    t90 = max((found.t90 for found in times.values()), default=0.0 if is_over else hold.elapsed)
    more = min(4 * t90, settings.longest_hold) - hold.elapsed
    if hold.reason == "stable" and more > 0:  # Log time needs to see the tail.
        age = ramp.elapsed / 2 + hold.elapsed
        hold = await test.hold(more, record=rig.volume)
        curve += [(age + t, volume) for t, volume in hold.series]
        times = primary_consolidation(curve, rig.volume.resolution)
    if hold.value(rig.pore) - back > EVENED_OUT * settings.consolidation_step:
        await test.note("consolidation had not ended when the test went on", warning=True)
    # If the water never carried the load, the curve shows the ramp and the creep, and no cv.
    if ramp.peak(rig.pore) - back > settings.consolidation_step / 2:
        for method, found in times.items():
            await test.result(f"cv_{method}", found.cv(mounted.height), "m^2/year")
    return max((found.t90 for found in times.values()), default=t90)


@dataclass
class Shear:
    """Loads the consolidated specimen, whose `size` it had with the axial gauge at `origin`."""

    test: Test
    rig: TriaxialRig
    settings: CycleSettings
    size: Cylinder
    origin: float
    rate: float
    t90: float
    # Whether the strain limit has been reached.
    is_spent: bool = False

    async def run(self) -> None:
        test, settings = self.test, self.settings
        test.stage("Loading")
        await self.fit_live()
        steps = math.floor(settings.last_step / settings.step + 1e-9)
        levels = [round(settings.step * n, 9) for n in range(1, steps + 1)]
        for level in sorted({*settings.loops, *(levels if settings.loading == "steps" else ())}):
            test.stage(f"Loading to {level:g} of the confining stress")
            if settings.loading == "rate":
                await self.travel(self.force(level), self.rate)
            await self.stabilize(self.force(level))
            for _ in range(settings.loops.count(level)):
                await self.loop(level)
            if self.is_spent:
                await test.note(f"it failed before its cycles at {level:g} ended", warning=True)
                return
        await self.shear_to_failure()

    async def loop(self, level: float) -> None:
        settings, low = self.settings, self.force(level * self.settings.unload_to)
        self.test.stage(f"Loop from {level:g}: unloading")
        await self.travel(low, settings.unloading_rate or self.rate)
        if settings.hold_unloaded:
            await self.stabilize(low)
        self.test.stage(f"Loop from {level:g}: reloading")
        await self.travel(self.force(level), settings.unloading_rate or self.rate)
        await self.stabilize(self.force(level))

    async def shear_to_failure(self) -> None:
        test, rig, settings = self.test, self.rig, self.settings
        test.stage("Shear to failure")
        strain, peak = (await test.read(rig.axial) - self.origin) / self.size.height, 0.0
        while strain < settings.strain_limit:
            strain = min(max(strain, 0.0) + LEG, settings.strain_limit)
            leg = await self.travel(rig.ram.most, self.rate, strain)
            if leg.reason == "reached":
                await test.note("the frame reached its greatest load before failure", warning=True)
            deviator = leg.value(rig.ram) * (1 - strain)  # But for a factor.
            peak = max(peak, leg.peak(rig.ram) * (1 - strain))
            if leg.reason in ("reached", "skipped") or deviator < (1 - settings.peak_drop) * peak:
                return

    def force(self, level: float) -> float:
        deviator = self.settings.first_deviator + level * self.settings.confining_stress
        return min(self.settings.seating_load + deviator * self.size.area, self.rig.ram.most)

    def beyond(self, strain: float) -> exceeds:
        return exceeds(self.rig.axial, abs(self.origin + strain * self.size.height))

    async def travel(self, force: float, rate: float, strain: float | None = None) -> Outcome:
        """The frame moves at `rate`. Its own give takes some of that, so it is left ample time."""
        if self.is_spent:
            return Outcome("exceeded")
        limit = self.settings.strain_limit
        outcome = await self.test.travel(
            self.rig.ram,
            toward=force,
            speed=rate * self.size.height,
            at_most=min((10 * LEG if strain else 3 * limit) / rate, 3e8),
            until=self.beyond(strain or limit),
        )
        self.is_spent = outcome.reason == "exceeded" and not strain
        return outcome

    async def stabilize(self, force: float) -> Outcome:
        """Keep a load until the specimen stands still, and its water has had time to follow."""
        test, rig, settings = self.test, self.rig, self.settings
        failed = self.beyond(settings.strain_limit)
        still = stable(
            rig.axial, settings.stable_strain * self.size.height, per=settings.stable_window
        )
        if self.is_spent:
            return await test.lock(rig.ram)
        outcome = await test.ramp(rig.ram, force, over=0, until=failed)
        if outcome.reason != "exceeded":
            least = min(2 * self.t90, settings.longest_hold)
            outcome = await test.hold(settings.longest_hold, until=still | failed, at_least=least)
        if outcome.reason == "time":
            await test.note("a hold ran out of time before stabilization", warning=True)
        self.is_spent = outcome.reason == "exceeded"
        return await test.lock(rig.ram) if self.is_spent else outcome

    async def fit_live(self) -> None:
        rig = self.rig
        columns = {
            "axial_load": rig.ram,
            "axial_displacement": rig.axial,
            "volume": rig.volume,
            "cell_pressure": rig.cell,
            "back_pressure": rig.back,
            "pore_pressure": rig.pore,
        } | ({"radial_displacement": rig.radial} if rig.radial else {})
        written: dict[str, Any] = self.settings.criteria_as_written() | {
            "height": f"{self.size.height} m",
            "diameter": f"{self.size.diameter} m",
            "volume_resolution": rig.volume.resolution / self.size.volume,
        }
        await self.test.fit("triaxial", columns, written, also=["cam-clay"])


async def take_down(test: Test, rig: TriaxialRig, settings: CycleSettings, t90: float) -> None:
    """The ram first, then the effective stress, and the back pressure last, as water can follow."""
    test.stage("Unloading")
    await test.ramp(rig.ram, settings.seating_load, over="2 min")
    back = min(max(await test.read(rig.back), rig.back.least), rig.back.most)
    for pressure in (back, rig.back.least):
        cell = pressure + settings.saturation_stress
        await test.ramp(rig.cell, cell, over=max(t90, 120.0), along={rig.back: pressure})
        if pressure == back:
            await even_out(test, rig, settings, back)
