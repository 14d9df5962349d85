"""The filter's inner loop: generated from a model (`source`), vectorised (`lanes`), cached (`cache`)."""
