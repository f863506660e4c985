"""The command line."""

from gpuedge._cli.commands import main

__all__ = ["main"]
