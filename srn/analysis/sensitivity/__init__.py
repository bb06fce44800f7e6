"""The derivatives of measures by parameters. Start at `sensitivity.py`.

Generated code is differentiated forwards, on dual numbers (`duals`, `differentiation`), and the chain backwards, by its
adjoint equations (`influence`). The chain rule joins the two (`query_gradients`).
"""
