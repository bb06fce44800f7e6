"""The layout of the record in which generated code reports one firing.

`successors` appends to the list `out`, for each firing: the number of the transition, the rate or weight, the number
of indices, the number of moves, then the indices, and for each move a position in the marking and the tokens that it
gains. Inputs come before outputs, so no count passes its final value on the way.
"""

NUMBER, RATE, INDICES, MOVES, HEADER = range(5)
