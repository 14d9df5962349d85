"""Runs the notebooks with papermill, and the pipelines with DVC. It draws nothing."""
