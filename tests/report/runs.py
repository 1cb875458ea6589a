"""Finished runs for the reports to show."""

from fleetsim.report.files import write_reports
from tests.measure.rig import Rig

PASSWORD = "correct-horse-battery"
HOSTILE = "</pre><script>alert(1)</script><img src=x>]]>\x1b[2J\x00[bold red]"


def eventful_run(out, *, failing):
    """A fleet that charges through an outage. If `failing`, the CSMS also sends hostile text."""
    rig = Rig(out, 20, csms={"password": PASSWORD}).booted()
    transactions = [station.start(str(n)) for n, station in enumerate(rig.stations)]
    rig.outage(5)
    rig.wait(5)
    for station, transaction in zip(rig.stations, transactions, strict=True):
        station.connect()
        station.end(transaction)
        rig.wait(0.25)
    if failing:
        station.send("Authorize")
        station.fail("error", f"{HOSTILE} {PASSWORD}".encode())
        station.probe.violation(rig.now, HOSTILE, b"[]", None, harmless=True)
    return rig


def finished_run(out, *, failing):
    rig = eventful_run(out, failing=failing)
    summary = rig.finish()
    write_reports(rig.results, summary, out)
    return summary
