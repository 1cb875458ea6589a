"""The shard process: a trio nursery, its links and its timeline.

Hosts import `protocol` from processes in which trio cannot load, so this file imports nothing.
"""
