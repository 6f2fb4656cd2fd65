"""A drive train referred to the motor shaft, and what its reductions to three, two and one mass lose."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from hilbench.bench.load import BenchSource, load_bench
from hilbench.bench.overrides import Overrides
from hilbench.bench.train import MASSES
from hilbench.errors import InputError
from plant.chain import Chain
from plant.linear import antiresonances, resonances
from plant.machines.drivetrain import Element, full_scheme, referred

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class ReducedTrain:
    model: str
    """The value of `train.model` that runs it, or else full."""
    parts: list[tuple[str, ...]]
    """The parts in each mass."""
    chain: Chain

    @property
    def resonances_hz(self) -> list[float]:
        return (resonances(self.chain) / math.tau).tolist()

    @property
    def antiresonances_hz(self) -> list[float]:
        return (antiresonances(self.chain) / math.tau).tolist()


@dataclass(frozen=True)
class Reduction:
    load: str
    """Rotary or linear."""
    parts: list[Element]
    """At the motor shaft, without losses."""
    schemes: list[ReducedTrain]
    """The full chain, then each reduction that it has enough springs for."""

    def frequency_errors_percent(self, scheme: ReducedTrain) -> list[float]:
        pairs = zip(scheme.resonances_hz, self.schemes[0].resonances_hz, strict=False)
        return [100 * (reduced / full - 1) for reduced, full in pairs]

    def to_json(self) -> dict[str, Any]:
        full = self.schemes[0].chain
        return {
            "load": self.load,
            "ratio_rad_m" if self.load == "linear" else "ratio": full.ratio,
            "total_inertia_kg_m2": sum(full.inertias),
            "load_torque_nm": sum(full.loads),
            "friction_nm": sum(full.frictions),
            "parts": [
                {
                    "name": part.name,
                    "inertia_kg_m2": part.inertia,
                    "stiffness_nm_rad": part.stiffness if math.isfinite(part.stiffness) else None,
                    "load_torque_nm": part.load,
                    "friction_nm": part.friction,
                    "efficiency": part.efficiency,
                }
                for part in self.parts
            ],
            "schemes": {scheme.model: self._scheme_json(scheme) for scheme in self.schemes},
        }

    def _scheme_json(self, scheme: ReducedTrain) -> dict[str, Any]:
        chain = scheme.chain
        return {
            "parts": [list(names) for names in scheme.parts],
            "inertias_kg_m2": list(chain.inertias),
            "stiffnesses_nm_rad": list(chain.stiffnesses),
            "dampings_nm_s": list(chain.dampings),
            "load_torques_nm": list(chain.loads),
            "frictions_nm": list(chain.frictions),
            "viscous_nm_s": list(chain.viscous),
            "resonances_hz": scheme.resonances_hz,
            "antiresonances_hz": scheme.antiresonances_hz,
            "resonance_errors_percent": self.frequency_errors_percent(scheme),
        }

    def figure(self) -> "Figure":
        from hilbench.studies.reduce_figure import draw_schemes

        return draw_schemes([(scheme.model, scheme.parts, scheme.chain) for scheme in self.schemes])


def reduce(bench: BenchSource, overrides: Overrides | None = None) -> Reduction:
    """Refer the bench's drive train to the motor shaft, and reduce it to three, two and one mass."""
    train = load_bench(bench, overrides).train
    if train is None:
        raise InputError("This bench has no drive train to reduce. List its parts as [[train.part]] tables.")
    elements = train.elements()
    full = full_scheme(elements)
    schemes = {"full": full} | {
        model: full.reduced(count) for model, count in reversed(MASSES.items()) if count <= len(full.masses)
    }
    reduced = [
        ReducedTrain(model, [mass.names for mass in scheme.masses], scheme.chain(train.damping_ratio))
        for model, scheme in schemes.items()
    ]
    return Reduction(train.load, referred(elements), reduced)
