from contextlib import contextmanager

import pytest

from tests.commands import background, eventually, http

CHARGING = """
duration = "2m"

[[groups]]
name = "new"
count = 3
id = "NEW-{n}"
ramp = "0s"
drivers = { idle = "0.1s", charge = "1h", pause = "0.1s" }

[[groups]]
name = "old"
count = 3
id = "OLD {n}"
ocpp = "1.6"
ramp = "0s"
"""


@pytest.fixture(scope="session")
def profile(tmp_path_factory):
    path = tmp_path_factory.mktemp("profile") / "charging.toml"
    path.write_text(CHARGING)
    return path


@pytest.fixture(scope="session")
def charging(profile):
    """Starts a run, and yields its process and URL once six sessions are open."""

    @contextmanager
    def start(out, *arguments, **options):
        command = ("run", profile, "--out", out, "--listen", "127.0.0.1:0", *arguments)
        with background(*command, **options) as (process, url):
            eventually(lambda: http(f"{url}/api/fleet")[1]["open_transactions"] == 6)
            yield process, url

    return start
