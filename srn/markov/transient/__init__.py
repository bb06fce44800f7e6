"""The probabilities of a chain at a time, and their integrals up to it.

`method` defines what a method is, and `uniformisation`, `squaring`, `implicit` and `detection` hold one each. `planner`
puts them in order, and `Transient` tries them until the tolerance is met. A further method is a subclass of `Method`
in a file of its own, and an entry in the order of `Planner`.

The parts of the implicit method are `ladder`, `rung`, `arnoldi`, `resolvent`, `sweeps`, `multilevel`, `spectrum` and
`elimination_cost`.
"""
