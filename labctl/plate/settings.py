"""What a person can set of a plate-load test. The defaults are Mironov and Sofyin's problem."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import model_validator

from labctl.settings import Duration, Length, Number, Settings, Stress, Unit, setting

Analysis = Literal["elastic", "elastoplastic", "consolidation", "viscoplastic"]
Face = Literal["surface", "plate", "bottom"]

MOST_ELEMENTS = 12_000
MOST_INCREMENTS = 2_000
# Lengths, in plate widths, beyond which the mesh would be slivers.
_THINNEST, _LONGEST = 0.01, 200.0
_BRIEFEST, _SLOWEST = 1e-3, 1e15


class PlateSettings(Settings):
    analyses: tuple[Analysis, ...] = setting(
        ("elastic", "elastoplastic", "consolidation", "viscoplastic"), "which to make", min_length=1
    )

    M: Number = setting(0.772, "q / p at the critical state", gt=0, lt=3)
    A: Number = setting(0.045, "plastic volume strain per unit of ln pc", gt=0, lt=1)
    E: Stress = setting("6 MPa", "drained Young's modulus", gt=0)
    nu: Number = setting(0.4, "drained Poisson's ratio", ge=0, lt=0.5)
    relaxation_time: Duration = setting("0.116 day", "for the viscoplastic analysis", ge=0)
    permeability: Annotated[float, Unit("m/s")] = setting("1e-4 m/day", "Darcy's", ge=0)
    porosity: Number = setting(0.5, "for the consolidation analysis", gt=0, lt=1)
    fluid_modulus: Stress = setting("2000 MPa", "the pore water's bulk modulus", gt=0)

    unit_weight: Annotated[float, Unit("N/m^3")] = setting("20 kN/m^3", "effective", gt=0)
    K0: Number | None = setting(None, "σh / σv at rest; from nu and M unless set", gt=0, le=10)
    least_pc: Stress = setting("10 kPa", "the least preconsolidation pressure", gt=0)
    pc: Stress | None = setting(None, "a specimen's preconsolidation pressure", gt=0)
    sample_depth: Length | None = setting(None, "where that specimen was taken", ge=0)

    plate_width: Length = setting("1 m", "the side of the square plate", gt=0)
    embedment: Length = setting("0.5 m", "the depth of the plate's base", ge=0)
    block_width: Length = setting("8 m", "of the whole block of ground", gt=0)
    block_depth: Length = setting("4 m", "of the whole block of ground", gt=0)
    drains: tuple[Face, ...] = setting(("surface",), "the faces that let water out")
    elements: int = setting(2640, "about how many tetrahedra fill the quarter", ge=1)

    load: Stress = setting("80 kPa", "the last pressure, beyond the overburden", gt=0)
    load_step: Stress = setting("40 kPa", "the load is raised in steps of this size", gt=0)
    increments: int = setting(4, "in each load step", ge=1, le=MOST_INCREMENTS)
    rate: Annotated[float, Unit("Pa/s")] = setting("50 kPa/day", "of loading", gt=0)
    hold: Duration = setting("0 day", "under the last load", ge=0)
    hold_increments: int = setting(10, "in the hold, even in root time", ge=1, le=MOST_INCREMENTS)
    settlement_limit: Number = setting(0.25, "in plate widths", gt=0, le=1)

    plot: Path | None = setting(None, "a new file for the curves")
    fields: Path | None = setting(None, "a new .vtu file for ParaView")

    @model_validator(mode="after")
    def _check_geometry(self) -> Self:
        thinnest = _THINNEST * self.plate_width
        if self.block_depth - self.embedment < thinnest:
            raise ValueError("no soil is left under the plate; set block_depth above embedment")
        if 0 < self.embedment < thinnest:
            raise ValueError(f"embedment is too thin to mesh; set 0 m, or {thinnest:g} m or more")
        if self.block_width == self.plate_width:
            if self.embedment:
                raise ValueError("a plate as wide as the block is not embedded; set embedment=0 m")
        elif self.block_width - self.plate_width < 2 * thinnest:
            raise ValueError("no soil is left beside the plate; set block_width above plate_width")
        if max(self.block_width, self.block_depth) > _LONGEST * self.plate_width:
            raise ValueError(
                f"the block is over {_LONGEST:g} plates wide or deep;"
                " lower block_width or block_depth, or check the unit of plate_width"
            )
        return self

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if self.elements > MOST_ELEMENTS:
            raise ValueError(
                f"a mesh of {self.elements} tetrahedra is past the solver's limit;"
                f" set elements to {MOST_ELEMENTS} or fewer"
            )
        if self.load * self.increments > MOST_INCREMENTS * self.load_step:
            raise ValueError(
                f"the load would take over {MOST_INCREMENTS} increments;"
                " raise load_step, or lower load or increments"
            )
        if not _BRIEFEST <= self.load / self.rate <= _SLOWEST:
            raise ValueError("loading would take under 1 ms or over 1e15 s; check load and rate")
        if self.hold and not 1e-6 * self.load / self.rate <= self.hold <= _SLOWEST:
            raise ValueError("hold is under a millionth of the loading or over 1e15 s; check it")
        return self

    @model_validator(mode="after")
    def _check_specimen(self) -> Self:
        if self.sample_depth is not None and self.pc is None:
            raise ValueError("sample_depth says where pc was measured; set pc too, or use --from")
        return self
