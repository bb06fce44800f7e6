"""A re-export of `unboundedness`."""

from srn.statespace.unboundedness import Unbounded

__all__ = ["Unbounded"]
