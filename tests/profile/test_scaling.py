import pytest

from fleetsim.profile.load import load_plan
from fleetsim.profile.plan import Stage
from fleetsim.profile.sources import builtin_profiles
from tests.profile.plans import FORMAT_1, complaint


@pytest.mark.parametrize(
    ("stations", "counts"), [(2000, [1800, 198, 2]), (10, [8, 1, 1]), (3, [1, 1, 1]), (2, [1, 1])]
)
def test_groups_keep_their_proportions_and_at_least_one(stations, counts):
    plan = load_plan({"groups": [{"count": n} for n in (900, 99, 1)]}, stations=stations)
    assert [group.count for group in plan.groups] == counts


def test_what_is_aimed_at_a_vanished_group_goes_with_it():
    plan = load_plan("morning-rush", stations=1)
    assert ([group.name for group in plan.groups], plan.timeline) == (["offices"], ())


def test_stages_capacity_and_arrivals_follow_the_size():
    assert load_plan(FORMAT_1 / "stages.toml", stations=10).stages == (Stage(60, 10), Stage(30, 2))
    search = load_plan(FORMAT_1 / "capacity.toml", stations=1000).capacity
    assert (search.start, search.step) == (400, 200)
    plan = load_plan({"groups": [{"count": 10, "drivers": {"arrivals": "2/s"}}]}, stations=5)
    assert plan.groups[0].drivers.arrivals == ((0, 1),)


def test_a_roster_cannot_be_stretched():
    profile = {"groups": [{"roster": FORMAT_1 / "stations.csv", "ocpp": "1.6"}]}
    assert "has 2 stations, but 3" in complaint(profile, stations=3)


def test_duration_only_cuts_a_user_s_file_short():
    plan = load_plan(FORMAT_1 / "profile.toml", duration="270s")
    assert (plan.duration_s, plan.timeline[0].at_s, plan.groups[0].ramp_s) == (270, 120, 60)
    assert [warning.split()[1] for warning in plan.warnings] == ["configure", "call"]


@pytest.mark.parametrize("duration", [None, "10s", "2m", "12h"])
@pytest.mark.parametrize("name", builtin_profiles())
def test_every_built_in_fits_its_story_into_any_duration(name, duration):
    plan = load_plan(name, stations=20, duration=duration)
    assert (plan.size, plan.warnings) == (20, ())
    for entry in plan.timeline:
        assert entry.at_s + entry.action.over_s + entry.action.for_s < plan.duration_s


@pytest.mark.parametrize("duration", [None, "10s", "1h"])
def test_the_outage_stays_between_the_two_thresholds(duration):
    plan = load_plan("offline-threshold", duration=duration)
    above, below = (int(g.model.config["OCPPCommCtrlr.OfflineThreshold"]) for g in plan.groups)
    assert above < plan.timeline[0].action.for_s < below


def test_a_longer_run_has_the_same_stations_and_drivers():
    assert load_plan("steady", duration="8h").groups == load_plan("steady").groups


def test_a_shorter_run_hurries_a_small_fleet_and_does_not_multiply_a_large_one_s_load():
    def drivers(**options):
        return load_plan("steady", **options).groups[0].drivers

    assert drivers(stations=20, duration="1m").charge_s == (18, 48)
    assert drivers(stations=20_000, duration="1m") == drivers()


def test_a_short_capacity_search_takes_fewer_steps():
    assert load_plan("capacity", stations=100, duration="1m").capacity.step == 10
    assert load_plan("capacity", stations=100, duration="10s").capacity.step == 50


def test_a_built_in_drops_remote_variants_for_an_external_csms():
    assert "remote" in load_plan("stop-triggers").groups[0].drivers.start
    plan = load_plan("stop-triggers", url="ws://csms.example")
    assert not any("remote" in g.drivers.start | g.drivers.stop for g in plan.groups)
    assert len(plan.warnings) == 2
