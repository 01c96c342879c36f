"""The ``podag`` command."""

from podag_stats._cli.commands import main

__all__ = ["main"]
