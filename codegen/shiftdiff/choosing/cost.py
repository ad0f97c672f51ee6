"""What one output of an evenly spaced filter costs on a board."""

from __future__ import annotations

from dataclasses import dataclass

from ..plan import best_plan
from ..table import Table


@dataclass(frozen=True)
class Cost:
    additions: int
    multiplications: int
    operations: int
    """The figure by which filters are ranked."""


def cost(table: Table) -> Cost:
    plan = best_plan(table)
    return Cost(plan.additions, plan.multiplications, plan.operations)
