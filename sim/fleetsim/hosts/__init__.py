"""What starts shards: the command line, the HTTP API, Locust and the Python API."""
