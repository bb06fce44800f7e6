"""Estimates measures from random paths of a net, with no state space.

Each query of a measure gets an estimator (`estimators`). Those that can share their paths form a stream (`streams`,
`longruns`), which asks for batches of replications. `rounds` deals a batch out to workers, where the `simulator` has
a `driver` run one of two kernels (`paths`, `biasing`).
`samples` turns their tallies into estimates, `intervals` carries those through
the arithmetic of the measures, and `simulate` repeats all this until the intervals are narrow enough. Before
it stops, `wells` looks for regions that the paths have missed, by `walks` over the net's `terrain`.

Where schedules or `time` change the rates, `paths` steps through the `changes`. `timing` lays out their tables, and
`curves` bounds the rates.

A query about a distribution has a stream of its own (`distributions`) and a third kernel (`drawing`), which writes down
single values, such as the stays of `tokens`. `collecting` sums them up in `summaries`, and `statistics` estimates from
those.
"""
