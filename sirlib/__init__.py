"""Re(t) and forecasts from compartment models with drifting parameters."""

__version__ = "1.0.0"
