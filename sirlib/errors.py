"""What sirlib raises and warns with."""


class InputError(ValueError):
    """The data, model or settings cannot be used. The message names the cause and the mend."""


class FitWarning(UserWarning):
    """The fit finished, but something about it deserves doubt."""
