"""Picks out findings."""

from sirwatch.findings import Doubt


def doubts(record):
    """Those of a stream's record that become warnings."""
    return [each for each in record.findings if isinstance(each, Doubt)]


def warning(fit, code):
    return next((each for each in fit.warnings if each.code == code), None)
