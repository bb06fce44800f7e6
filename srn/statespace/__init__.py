"""From a flat net to a Markov chain.

`codegen` turns a checked net into code. The rest, in the order of a solve:

- `explore` finds every marking by a breadth-first search. Its inner loops are in `search`, and its arrays in `store`.
  `unboundedness` stops it early where it can never end.
- `graph` is the result, the reachability graph. Its markings are packed into words by `packing`.
- `space` removes the vanishing markings, which leaves the chain. For a net with delays `clocked` does so, with the
  help of `clocks` and `stages`.

The graph keeps no more than markings, arcs and rates. Whatever else is needed comes from running the net's code in each
marking again, by way of `successors`: rewards in `tabulation`, new rates in `rate_update`, and the transition behind
each arc in `firings`. `grouping` spares evaluations where many markings look the same to a function.
"""
