"""Combines the distributions of independent pieces into that of an expression which reads them, exactly.

`graph` prepares the term, `joining` evaluates it on tables of partial results (`frontier`), and what that records is a
`diagram`, through which chances then flow. `decisions` builds the diagram where joining would keep too many cases.
"""

from srn.statespace.reductions.combining.combination import Combination
from srn.statespace.reductions.combining.monotone import is_monotone
from srn.statespace.reductions.combining.work import TooEntangled

__all__ = ["Combination", "TooEntangled", "is_monotone"]
