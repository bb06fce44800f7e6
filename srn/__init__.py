"""srn, a stochastic reward net engine.

The names in `__all__` are the public interface. Everything in the submodules is private, and may change.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from srn.errors import Error, LimitError, ModelError, UsageError
from srn.runtime.version import __version__ as __version__

if TYPE_CHECKING:
    from srn.builder import Net
    from srn.chain import Chain
    from srn.loading import load, parse
    from srn.model import Model
    from srn.report.drawing import Drawing
    from srn.results.derivatives import Sensitivities
    from srn.results.findings import Check
    from srn.results.records import Conversion, Optimum, Result, Simulation, Sweep, ToleranceError
    from srn.results.spreads import Uncertainty
    from srn.results.values import Derivative, Estimate, Point, Step
    from srn.statespace.codegen.places import Marking

__all__ = [
    "Chain",
    "Check",
    "Conversion",
    "Derivative",
    "Drawing",
    "Error",
    "Estimate",
    "LimitError",
    "Marking",
    "Model",
    "ModelError",
    "Net",
    "Optimum",
    "Point",
    "Result",
    "Sensitivities",
    "Simulation",
    "Step",
    "Sweep",
    "ToleranceError",
    "Uncertainty",
    "UsageError",
    "load",
    "parse",
]

# Loaded on first use, so that `srn --help` does not wait for numpy.
_NAMES = {
    "builder": ["Net"],
    "chain": ["Chain"],
    "loading": ["load", "parse"],
    "model": ["Model"],
    "report.drawing": ["Drawing"],
    "results.derivatives": ["Sensitivities"],
    "results.findings": ["Check"],
    "results.records": ["Conversion", "Optimum", "Result", "Simulation", "Sweep", "ToleranceError"],
    "results.spreads": ["Uncertainty"],
    "results.values": ["Derivative", "Estimate", "Point", "Step"],
    "statespace.codegen.places": ["Marking"],
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'srn' has no attribute {name!r}")
        return getattr(import_module(f"srn.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
