"""What a benchmark reports."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    """One measured number. With no bound it is only there to be read."""

    name: str
    value: float
    unit: str = ""
    at_least: float = -math.inf
    at_most: float = math.inf

    @property
    def is_met(self) -> bool:
        return self.at_least <= self.value <= self.at_most

    def __str__(self) -> str:
        bounds = (("at least", self.at_least), ("at most", self.at_most))
        target = ", ".join(f"{word} {_shown(it)}" for word, it in bounds if math.isfinite(it))
        verdict = f"{'met' if self.is_met else 'MISSED':6} {target}" if target else ""
        return f"  {self.name:58} {_shown(self.value):>9} {self.unit:8} {verdict}".rstrip()


def _shown(number: float) -> str:
    return f"{number:,.0f}" if abs(number) >= 1000 else f"{number:.3g}"
