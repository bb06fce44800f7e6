"""A re-export of `rate_update` and `tabulation`."""

from srn.statespace.rate_update import rerate
from srn.statespace.tabulation import tabulate

__all__ = ["rerate", "tabulate"]
