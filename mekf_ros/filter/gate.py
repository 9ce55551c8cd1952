"""The innovation gate of every source.

A reading beyond the gate is an outlier. If such readings last and agree with each other, it is the
estimate that is wrong, and the source is to reset what it observes. So sound readings always get
back in: those that scatter do so by raising their noise estimate.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO, Vector, dot, subtract
from mekf_ros.filter.update import Innovation
from mekf_ros.jit.kernels import Struct, kernel

FUSE, REJECT, RESET = range(3)

_FEWEST_WITNESSES = 3  # readings that must agree to overrule the estimate


@dataclass(slots=True)
class Gate(Struct):
    limit: float = 30.0  # of the NIS: with three rows, one sound reading in 700,000 fails
    patience: float = 8.0  # s for which outliers must agree; less if the estimate is younger
    passing_since: float = math.inf
    rejected_since: float = 0.0
    witnesses: int = 0  # outliers in a row that agree
    residual: Vector = ZERO  # of the last reading

    @kernel
    def judge(self, innovation: Innovation, now: float) -> int:
        residual, change = innovation.residual, subtract(innovation.residual, self.residual)
        self.residual = residual
        if innovation.nis < self.limit:
            self.witnesses, self.passing_since = 0, min(self.passing_since, now)
            return FUSE
        if self.witnesses == 0 or 2.0 * dot(change, change) > dot(residual, residual):
            self.witnesses, self.rejected_since = 0, now
        self.witnesses += 1
        patience = min(self.rejected_since - self.passing_since, self.patience)
        if self.witnesses < _FEWEST_WITNESSES or now - self.rejected_since < patience:
            return REJECT
        self.witnesses, self.passing_since = 0, now
        return RESET
