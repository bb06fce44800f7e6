"""The simulator, which runs one batch of replications wherever it is sent."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NoReturn

from srn.analysis.simulation.driver import Batch, Driver, Outcome
from srn.analysis.simulation.estimators import EstimatedNet, Estimator, uncrossed
from srn.analysis.simulation.traces import Trace
from srn.analysis.solve.balls import Crossing
from srn.analysis.solve.request import Request, within_limits
from srn.runtime.native import library
from srn.runtime.native.kernel import policy
from srn.statespace.codegen.flat_net import FlatNet
from srn.statespace.codegen.operations import Fault


class Simulator:
    """Runs batches of a request's net. A copy that is sent to a worker compiles the net there for itself."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self.inner_error = 0.0  # the largest relative error of a solved number that the net has used
        self._net = EstimatedNet(request, self._refuse, self._cross)
        self._drivers: dict[tuple[Estimator, ...], Driver] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Simulator, (self._request,)

    def _refuse(self, _: Estimator) -> NoReturn:
        raise Fault(
            "a reward or a condition that uses this measure of its own net cannot be simulated. Estimate the measure "
            "first, and pass it as a parameter."
        )

    def _cross(self, crossing: Crossing) -> float:
        if crossing.value:
            self.inner_error = max(self.inner_error, crossing.radius / abs(crossing.value))
        return uncrossed(crossing)

    def prepare(self) -> None:
        """Compile what every batch needs."""
        if policy.forced != "plain":
            library.load(library.SIMULATOR)
            self._net.program.native()

    def __call__(self, batch: Batch) -> Outcome | None:
        """Run the batch. Returns None if its time ran out."""
        with within_limits():
            self.prepare()
            return self._driver(batch.estimators).run(batch)

    def _driver(self, estimators: tuple[Estimator, ...]) -> Driver:
        if estimators not in self._drivers:
            self._drivers[estimators] = Driver(self._net, estimators)
        return self._drivers[estimators]

    @property
    def flat_net(self) -> FlatNet:
        return self._net.flat_net

    def trace(self, estimators: tuple[Estimator, ...], start: Sequence[float], key: int, paths: int) -> Trace:
        """Paths from any marking, one after another. A new trace of the same estimators ends the last."""
        return self._driver(estimators).trace(start, key, paths)
