"""`fleetsim csms`: the embedded CSMS on its own."""

from fleetsim.csms.command import add_arguments, run

__all__ = ["add_arguments", "run"]
