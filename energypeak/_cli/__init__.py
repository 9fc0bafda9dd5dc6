"""The `energypeak` command."""

from energypeak._cli.running import main

__all__ = ["main"]
