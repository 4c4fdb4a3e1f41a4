"""Everything but the scenarios that decides a dataset's rows."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

from gridmimic.expert.expert import SolverSettings
from gridmimic.expert.stochastic.uncertainty import Uncertainty
from gridmimic.forecasting.forecasts import ForecastSettings
from gridmimic.learning.recipe import DemonstrationSettings, NoiseSettings
from gridmimic.plant.parameters import Microgrid, Safety
from gridmimic.plant.parsing import microgrid_from_dict, safety_from_dict, to_dict


@dataclass(frozen=True)
class DemonstrationTask:
    """`mean_buy_price` is what stored energy is settled at. `seed` draws the action noise."""

    microgrid: Microgrid
    safety: Safety
    projection: str
    forecast: ForecastSettings
    solver: SolverSettings
    settings: DemonstrationSettings
    mean_buy_price: float
    seed: int = 0
    uncertainty: Uncertainty | None = field(default=None, compare=False, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Of the stochastic teacher's `uncertainty`, it has only a digest."""
        values = asdict(replace(self, uncertainty=None))
        del values["uncertainty"]
        return values | {
            **({"uncertainty": self.uncertainty.digest()} if self.uncertainty else {}),
            "microgrid": to_dict(self.microgrid),
            "safety": to_dict(self.safety),
            "forecast": self.forecast.to_dict(),
            "solver": self.solver.to_dict(),
        }

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "DemonstrationTask":
        noise = NoiseSettings(**values["settings"]["noise"])
        sections: dict[str, Any] = {
            "microgrid": microgrid_from_dict(values["microgrid"]),
            "safety": safety_from_dict(values["safety"]),
            "forecast": ForecastSettings(**values["forecast"]),
            "solver": SolverSettings(**values["solver"]),
            "settings": DemonstrationSettings(**values["settings"] | {"noise": noise}),
            "uncertainty": None,
        }
        return cls(**values | sections)
