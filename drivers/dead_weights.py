"""Dead weights on a lever or a pulley, hung by the operator.

Its pieces are those of one hanger: first the hanger itself, and then its weights. None at all
means that even the hanger is off.
"""

import math
from collections import Counter
from typing import Annotated, Self

from pydantic import Field, model_validator

from labctl import units
from labctl.devices import HandLoader, Input, Pieces
from labctl.errors import InputError
from labctl.settings import Length, Number, Settings, Unit, setting

Mass = Annotated[float, Unit("kg")]

# Within this share of the change, a nearer load is not worth handling more weights for.
_NEAR_ENOUGH = 0.01
# Sums that differ by less than this share of the target count as one, which bounds the search.
_GRAIN = 5e-4


class DeadWeightOptions(Settings):
    arm: Length | None = setting(None, "For a torque: the lever arm or pulley radius", gt=0)
    ratio: Number | None = setting(None, "For a force: the lever's ratio, or 1", gt=0)
    hanger: Mass = setting("0 kg", "The hanger's own mass, unless it is counterbalanced", ge=0)
    hangers: int = setting(1, "How many are loaded alike, as for a couple", ge=1, le=4)
    weights: dict[str, Annotated[int, Field(ge=1, le=100)]] = setting(
        {}, 'The set, such as { "5 kg" = 4, "500 g" = 2 }', max_length=30
    )
    step: Mass = setting("10 g", "Without a set, masses are rounded to this", ge=1e-6)
    tolerance: Number = setting("2 %", "How far a load may miss its target", gt=0, le=1)
    gravity: Annotated[float, Unit("m/s^2")] = setting("9.80665 m/s^2", gt=9.7, lt=9.9)

    @model_validator(mode="after")
    def _has_one_lever(self) -> Self:
        if (self.arm is None) == (self.ratio is None):
            raise ValueError(
                'give either arm, such as "250 mm", for a torque, or ratio for a force'
            )
        return self


class DeadWeights(HandLoader):
    Options = DeadWeightOptions

    def __init__(self, options: DeadWeightOptions) -> None:
        self.unit = "N*m" if options.arm else "N"
        self.tolerance = options.tolerance
        self._options = options
        self._per_kg = options.gravity * (options.arm or options.ratio or 0.0) * options.hangers
        owned: Counter[float] = Counter()
        for text, count in options.weights.items():
            if not (mass := round(units.parse(text, "kg"), 9)) > 0:
                raise InputError(f"the weight {text!r} must be above zero")
            owned[mass] += count
        self._set = Counter({mass: count // options.hangers for mass, count in owned.items()})
        resolution = self._per_kg * 1e-3
        self.inputs = {"load": Input(self.unit, resolution, jump=resolution / 2)}

    def load_of(self, pieces: Pieces) -> float:
        return self._per_kg * math.fsum(pieces)

    def choose(self, present: Pieces, target: float, most: float) -> list[float]:
        hanger, wanted = self._options.hanger, target / self._per_kg
        if self._set:
            sums = self._combinations(Counter(present[1:]), wanted - hanger)
        else:
            steps = max(wanted - hanger, 0.0) / self._options.step
            masses = (n * self._options.step for n in (math.floor(steps), math.ceil(steps)))
            sums = [[round(mass, 9)] if mass else [] for mass in masses]
        options = [[], *([hanger, *weights] for weights in sums if hanger or weights)]
        options = [it for it in options if self.load_of(it) <= max(most * (1 + 1e-9), 0.0)]

        def miss(pieces: Pieces) -> float:
            return round(abs(math.fsum(pieces) - wanted), 9)

        change = wanted - math.fsum(present)
        near = min(_NEAR_ENOUGH * abs(change), self.tolerance * abs(wanted))
        near = max(near, min(map(miss, options)))

        def trouble(pieces: Pieces) -> tuple[float, int, float]:
            # A weight that comes off on the way up unloads the specimen for a moment.
            off, on = self._exchange(present, pieces)
            return math.fsum(off if change > 0 else on), len(off) + len(on), miss(pieces)

        return min((each for each in options if miss(each) <= near), key=trouble)

    def _combinations(self, hanging: Counter[float], wanted: float) -> list[list[float]]:
        """For each sum up to twice `wanted`, the weights that make it with least exchanging."""
        grain, is_rising = _GRAIN * max(wanted, 1e-3), wanted > math.fsum(hanging.elements())
        best: dict[int, tuple[tuple[float, int], float, list[float]]] = {0: ((0.0, 0), 0.0, [])}
        for mass, owned in sorted((self._set | hanging).items(), reverse=True):
            grown: dict[int, tuple[tuple[float, int], float, list[float]]] = {}
            for (against, moves), total, weights in best.values():
                for count in range(owned + 1):
                    if count and (total + count * mass) > 2 * wanted:
                        break
                    added = count - hanging[mass]
                    backward = max(-added if is_rising else added, 0) * mass
                    cost = (against + backward, moves + abs(added))
                    key = round((total + count * mass) / grain)
                    if key not in grown or cost < grown[key][0]:
                        grown[key] = (cost, total + count * mass, weights + [mass] * count)
            best = grown
        return [weights for _, _, weights in best.values()]

    def _exchange(self, present: Pieces, wanted: Pieces) -> tuple[list[float], list[float]]:
        """The weights to take off, and those to add."""
        if not self._set:
            change = round(math.fsum(wanted[1:]) - math.fsum(present[1:]), 9)
            return [-change] * (change < 0), [change] * (change > 0)
        old, new = Counter(present[1:]), Counter(wanted[1:])
        return list((old - new).elements()), list((new - old).elements())

    def describe(self, pieces: Pieces) -> str:
        if not pieces:
            return "nothing"
        listed = self._listed(pieces[1:], hanger=bool(pieces[0]))
        total = f" = {math.fsum(pieces):.7g} kg" if sum(map(bool, pieces)) > 1 else ""
        return listed + total + self._each("on")

    def instruct(self, present: Pieces, wanted: Pieces) -> str:
        off, on = self._exchange(present, wanted)
        deeds = [
            f"{verb} {listed}{self._each(side)}"
            for verb, side, listed in (
                ("take off", "from", self._listed(off, bool(not wanted and any(present[:1])))),
                ("add", "to", self._listed(on, bool(not present and any(wanted[:1])))),
            )
            if listed
        ]
        return ", then ".join(deeds)

    def _each(self, preposition: str) -> str:
        hangers = self._options.hangers
        return f" {preposition} each of the {hangers} sides" if hangers > 1 else ""

    @staticmethod
    def _listed(weights: Pieces, hanger: bool) -> str:
        named = ["the hanger"] * hanger
        for mass, count in sorted(Counter(weights).items(), reverse=True):
            text = f"{mass:.7g} kg" if mass >= 1 else f"{1000 * mass:.7g} g"
            named.append(f"{count} x {text}" if count > 1 else text)
        return " + ".join(named)
