import json

import pytest

from tests.profile.command import fleetsim


def run(accounts, *options):
    accounts.write()
    return fleetsim("reconcile", accounts.folder, accounts.path, *options)


def saved(accounts):
    return json.loads((accounts.folder / "reconciliation.json").read_text())


def test_agreement_exits_0(accounts):
    code, out, _ = run(accounts)
    assert (code, out[:4], saved(accounts)["matched"]) == (0, "PASS", 5)


def test_a_discrepancy_exits_1_and_names_the_station(accounts):
    accounts.export[2]["energy_wh"] = "16521"
    code, out, _ = run(accounts)
    assert code == 1
    assert "0.010 kWh at stake" in out
    assert "DEPOT-00002" in out
    assert saved(accounts)["discrepancies"][0]["kind"] == "wrong_energy"
    assert run(accounts, "--energy-tolerance", "10Wh")[0] == 0
    assert run(accounts, "--column", "energy_wh=")[0] == 0


def test_the_export_s_text_cannot_drive_the_terminal(accounts):
    accounts.export[0]["token"] = "\x1b[2J"
    code, out, _ = run(accounts)
    assert code == 1
    assert "\x1b" not in out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--column", "station"), "FIELD=TITLE"),
        (("--column", "staton=x"), 'Did you mean "station"'),
        (("--energy-tolerance", "5"), "needs a unit"),
        (("--timezone", "Mars/Olympus"), "unknown time zone"),
    ],
)
def test_a_bad_option_exits_2(accounts, options, message):
    code, _, err = run(accounts, *options)
    assert code == 2
    assert message in err


def test_a_folder_that_is_no_run_or_a_later_format_exits_2(accounts, tmp_path):
    assert "has no summary.json" in fleetsim("reconcile", tmp_path, accounts.path)[2]
    (accounts.folder / "summary.json").write_text('{"format": 2}')
    code, _, err = run(accounts)
    assert code == 2
    assert "Upgrade" in err
