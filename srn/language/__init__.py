"""The `.srn` language: from text to a checked net, and from syntax back to text.

`parser` reads a `source` into the nodes of `syntax`, `checker` makes a `net.CheckedNet` of them, and `printer` writes
them out again.

A new kind of statement takes an alternative in grammar/srn.lark, a class in `syntax.Statement`, and a method of
`tree.TreeBuilder`. mypy then points at each `match` that lacks a case for it.
"""
