import tomllib

import pytest

from fleetsim.profile.load import load_plan
from fleetsim.profile.members import members
from tests.profile.command import fleetsim
from tests.profile.plans import one_group, problems

SECRET = "hunter2hunter2"


def request(**keys):
    return {"remote_start": {"url": "https://csms.example/start"} | keys}


@pytest.mark.parametrize(
    "keys",
    [
        {"password": SECRET},
        {"password": "${HUSH}"},
        {"password": f"${{UNSET_PASSWORD:-{SECRET}}}"},
        {"url": f"ws://me:{SECRET}@csms.example/ocpp"},
        {"url": f"ws://csms.example/ocpp?t={SECRET}&id={{id}}"},
        {"headers": {"Authorization": f"Bearer {SECRET}"}},
        {"headers": {"X-Anything": "${HUSH}"}},
        {"ocpp": "1.6", "config": {"AuthorizationKey": "${LONG}"}},
        request(url=f"https://csms.example/start?api_key={SECRET}"),
        request(headers={"X-Api-Key": SECRET}),
        request(body={"auth": {"password": SECRET}}),
        request(body=f'{{"apiKey": "{SECRET}", "token": "{{token}}"}}'),
    ],
)
def test_a_credential_is_a_secret_and_is_not_shown(keys, monkeypatch):
    monkeypatch.setenv("HUSH", SECRET)
    monkeypatch.setenv("LONG", "ab" * 16)
    plan = load_plan(one_group(**keys))
    secret = "ab" * 16 if "config" in keys else SECRET
    assert secret in plan.secrets
    assert secret not in plan.shown + plan.replay + "".join(plan.warnings)
    assert tomllib.loads(plan.shown)["groups"][0].keys() == keys.keys()


def test_a_secret_in_a_comment_or_an_escape_is_not_shown(tmp_path):
    path = tmp_path / "fleet.toml"
    path.write_text('[[groups]]\npassword = "\\u0068unter2" # was hunter1\ncount = 3')
    assert load_plan(path).shown == '[[groups]]\npassword = "***"\ncount = 3\n'


def test_the_url_option_s_secrets_are_used_and_not_replayed():
    url = f"wss://:p%40ss-word@csms.example/ocpp?key={SECRET}"
    plan = load_plan("steady", url=url, stations=2, duration=90)
    member = next(members(plan))
    assert member.password == "p@ss-word"
    assert member.url(member.group.csms.url) == f"wss://csms.example/ocpp/CITY-00001?key={SECRET}"
    assert plan.replay == (
        "fleetsim run steady --url 'wss://csms.example/ocpp/{id}?key=***' "
        "--stations 2 --duration 1m30s --seed 1"
    )
    assert SECRET not in "".join(fleetsim("validate", "steady", "--url", url)[1:])


@pytest.mark.parametrize(
    "url",
    [
        f"http://me:{SECRET}@csms.example",
        f"me:{SECRET}@csms.example",
        f"ws://me:{SECRET}/x@csms.example",
        f"ws://me:{SECRET}?x@csms.example",
        f"ws://me:{SECRET}#x@csms.example",
        f"ws://csms.example:x/?key={SECRET}",
    ],
)
def test_a_complaint_about_a_url_keeps_its_secret(url):
    assert SECRET not in str(problems("steady", url=url))


def test_a_syntax_error_keeps_the_secret(tmp_path):
    path = tmp_path / "fleet.toml"
    path.write_text(f"[csms]\npassword = {SECRET}\n")
    (problem,) = problems(path)
    assert problem.where.endswith("line 2: password")
    assert SECRET not in str(problem)
