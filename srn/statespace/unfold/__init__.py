"""Writes a net out: families become their members, folds are unrolled, and `let`s and constants are put in place.

`expansion` is the pass. It reads syntax, through `unfolder` or `symbolic`, and gives an `unfolded_net` of `terms`, in
which only positions are left of the syntax. The writers of other tools' files and the structural checks work on that,
and the reductions on `bound_terms`.
"""
