"""What the controller publishes of one supply: its plan, and what it has estimated."""

from dataclasses import dataclass

from controller.planning.outlook import Outlook
from controller.planning.planner import SupplyPlanner
from controller.solvers.solution import Solution
from twin.signals import Value


@dataclass(frozen=True)
class SupplyReport:
    planner: SupplyPlanner
    outlook: Outlook
    solution: Solution
    leak_l_min: float
    error_l: float

    def values(self, root: str) -> dict[str, Value]:
        """By node id, below the cell's `Controller` node, which is `root`."""
        supply = self.planner.supply
        litres = supply.stores[0].litres_per_unit
        values: dict[str, Value] = {
            f"{root}.{supply.name}.Leak": self.leak_l_min,
            f"{root}.{supply.name}.PredictionError": self.error_l / litres,
            f"{root}.{supply.name}.Margin": float(self.outlook.margins_l[0, 0]) / litres,
        }
        readings = self.planner.readings(self.outlook, self.solution.plan).tolist()
        for store, row in zip(supply.stores, readings, strict=True):
            values[f"{root}.Plan.{supply.name}.{store.name}"] = tuple(row)
        for source, indices in zip(supply.sources, self.solution.plan, strict=True):
            levels = tuple(source.actuator.levels[index] for index in indices)
            values[f"{root}.Plan.{supply.name}.{source.actuator.name}"] = levels
            values[f"{source.id}.Proposed"] = levels[0]
        return values
