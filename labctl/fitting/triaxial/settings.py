"""What a reduction is told. The protocol shares `Criteria`, so both judge by the same numbers."""

from typing import Any, Literal, Self

from pydantic import model_validator

from labctl.settings import Duration, Length, Number, Settings, Stress, Unit, setting
from labctl.units import show_duration

SoilType = Literal["sand", "sandy-loam", "lean-loam", "loam", "clay", "fat-clay", "organic"]
STABLE_HOURS: dict[SoilType, float] = {
    "sand": 0.5,
    "sandy-loam": 3,
    "lean-loam": 6,
    "loam": 12,
    "clay": 12,
    "fat-clay": 18,
    "organic": 24,
}


class Criteria(Settings):
    """Stored scripts journal these, so a new field would stop their runs from resuming."""

    soil_type: SoilType = setting("lean-loam", "Sets the time in which stability is judged")
    stable_strain: Number = setting(0.0005, "Stable is no more strain than this", gt=0, le=0.01)
    stable_time: Duration | None = setting(None, "In this time; none is the soil type's", gt=0)
    excess_pressure: Number = setting(0.05, "The share of stress left to water", gt=0, le=0.5)
    strain_limit: Number = setting(0.15, "The axial strain that counts as failure", gt=0, le=0.4)
    range_from: Number = setting(1.0, "E and ν from this times the first axial stress", ge=1)
    range_to: Number = setting(1.6, "Up to this times it")
    radial_factor: Number = setting(0.7, "Mean over mid-height swelling; 1 if stiff", gt=0, le=1)
    barrelling: Number = setting(1.0, "b in A = A₀ (1 − εv) / (1 − b ε₁)", ge=0, le=2)
    membrane_thickness: Length = setting("0.3 mm", "0 mm makes no correction", ge=0)
    membrane_modulus: Stress = setting("1400 kPa", "Of the membrane's rubber", ge=0)

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.range_to <= self.range_from:
            raise ValueError("range_to must be more than range_from")
        return self

    @property
    def stable_window(self) -> float:
        return self.stable_time or 3600 * STABLE_HOURS[self.soil_type]

    @property
    def stability(self) -> str:
        return f"{100 * self.stable_strain:g} % in {show_duration(self.stable_window)}"

    def criteria_as_written(self) -> dict[str, Any]:
        written = {}
        for name, field in Criteria.model_fields.items():
            value = getattr(self, name)
            unit = next((each.si for each in field.metadata if isinstance(each, Unit)), "")
            written[name] = f"{value} {unit}" if unit else value
        return written | {"stable_time": self.stable_time and f"{self.stable_time} s"}


class TriaxialSettings(Criteria):
    stages: list[int] = setting([], "Those of a table's stages to use, if not all")
    height: Length | None = setting(None, "At the first row, if strains must be worked out", gt=0)
    diameter: Length | None = setting(None, "Likewise", gt=0)
    confining_stress: Stress | None = setting(None, "Effective, if no column gives it", gt=0)
    volume_counts: Literal["water-out", "water-in"] = setting("water-out", "What raises `volume`")
    volume_resolution: Number | None = setting(None, "One count, as a volume strain", gt=0)
    gauge_accuracy: Number = setting(0.005, "The share by which a gain may be off", ge=0, le=0.1)


class ConsolidationSettings(Settings):
    stages: list[int] = setting([], "Those of a table's stages to use, if not all")
    drainage_length: Length | None = setting(None, "The water's longest way out", gt=0)
    height: Length | None = setting(None, "The specimen's, in place of drainage_length", gt=0)
    drainage: Literal["one-end", "both-ends"] = setting("one-end", "Goes with height")
    diameter: Length | None = setting(None, "With height, turns a volume into a strain", gt=0)
    stress_step: Stress | None = setting(None, "For permeability, if no column gives it", gt=0)
