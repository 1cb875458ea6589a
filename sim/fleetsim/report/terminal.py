"""What a run shows in the terminal."""

from fleetsim.report.closing import print_summary
from fleetsim.report.live import LiveView

__all__ = ["LiveView", "print_summary"]
