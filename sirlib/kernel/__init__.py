"""The filter's inner loop: generated from a model, vectorised and cached.

`formulas` differentiates the model. `state`, `predict` and `update` write the filter in `lanes`
and its `functions`. `schedule` and `loops` put that in order, `machine` compiles it, and `cache`
keeps the result.
"""
