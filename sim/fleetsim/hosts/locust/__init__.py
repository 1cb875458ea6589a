"""Locust as a host. Nothing here, or imported from here, may import trio.

The master, or a stand-alone Locust, conducts a `Run` for each test (`conductor`, `trial`). Each
worker hosts one shard (`worker`), which the master reaches through custom messages (`crew`). A user
is only a token that keeps one station in service (`user`).
"""

import locust  # noqa: F401  (first of all: it patches ssl, threading and subprocess)
