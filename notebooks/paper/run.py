"""`python -m paper.run` is the command of earlier releases for `python -m runner.run`."""

import sys

from runner.run import defaults, locate, main, portable_arithmetic, run, settings

__all__ = ["defaults", "locate", "main", "portable_arithmetic", "run", "settings"]

if __name__ == "__main__":
    sys.exit(main())
