"""For your own locustfile: `from fleetsim.locust import StationUser`.

Importing this module imports Locust, which patches the standard library. Trio cannot run in the
same process afterwards, so the stations themselves run in a child process.
"""

from fleetsim.hosts.locust.hooks import StationUser

__all__ = ["StationUser"]
