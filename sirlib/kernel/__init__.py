"""The filter's inner loop: generated from a model, vectorised and cached."""
