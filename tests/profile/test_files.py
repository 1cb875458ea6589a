"""Files as people save them."""

import pytest

from fleetsim.profile.load import load_plan
from fleetsim.profile.members import members
from tests.profile.plans import complaint, one_group

ROSTER = "id,password,token\n007,grüße-1,0A01\n008,grüße-2,0002\n"
SAVED_AS = {
    "utf-8": lambda text: text.encode(),
    "marked": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "unmarked utf-16": lambda text: text.encode("utf-16-be"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
}


def saved(tmp_path, content, name="file"):
    path = tmp_path / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def stations(**keys):
    plan = load_plan(one_group(**{"evses": 1} | keys))
    return [(member.id, member.password, member.token(1)) for member in members(plan)]


@pytest.mark.parametrize("how", SAVED_AS)
def test_any_encoding_and_line_ending(tmp_path, how):
    saved(tmp_path, SAVED_AS[how](ROSTER), "roster.csv")
    text = '[[groups]]\n\xa0name = "Köln"\nevses = 1\nroster = "roster.csv"\n'
    plan = load_plan(saved(tmp_path, SAVED_AS[how](text)))
    assert (plan.groups[0].name, next(members(plan)).password) == ("Köln", "grüße-1")
    assert len(plan.warnings) == (2 if how == "windows" else 0)


@pytest.mark.parametrize(
    "text",
    [
        ROSTER.replace(",", ";"),
        f"```csv\n{ROSTER}```\n",
        ROSTER.replace(",", "\t"),
        ROSTER.replace(",", " , "),
        "Our stations, May\n\n" + ROSTER.replace("\n", "\n,,\n\n"),
        "sep=;\n" + ROSTER.replace(",", ";").replace("\n", ";\n"),
        ROSTER.replace("id,password,token", ' Station ID ,"PASSWORD",Id-Tag'),
        ROSTER.replace("007", '="007"').replace("008", "'008").rstrip(),
        "id,chargeBoxId,password,token\n1,007,grüße-1,0A01\n2,008,grüße-2,0002",
        '[{"id":"007","password":"grüße-1","token":"0A01"},'
        '{"id":"008","password":"grüße-2","token":"0002"}]',
    ],
)
def test_rosters(tmp_path, text):
    expected = [("007", "grüße-1", "0A01"), ("008", "grüße-2", "0002")]
    assert stations(roster=saved(tmp_path, text)) == expected


@pytest.mark.parametrize(
    "text",
    [
        "TAG1\n0002\n",
        '# for the depot\n\n "TAG1" \r\n0002;\n',
        "Cards\nToken\nTAG1\n\n0002",
        "owner;RFID\nx;TAG1\ny;0002\n",
    ],
)
def test_token_lists(tmp_path, text):
    assert [row[2] for row in stations(count=2, tokens=saved(tmp_path, text))] == ["TAG1", "0002"]


def test_groups_share_a_token_file_in_turn(tmp_path):
    group = {"evses": 1, "tokens": saved(tmp_path, "A\nB\nC\n")}
    plan = load_plan({"groups": [group | {"count": 2}, group]})
    assert sorted(member.token(1) for member in members(plan)) == ["A", "B", "C"]
    assert "3 for 4" in complaint({"groups": [group | {"count": 2}] * 2})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("id\nKöln\n".encode() + b"B\xf6\n", "line 3: is not UTF-8"),
        ("CP1,secret99\nCP2,secret98\n", "no id column (no header)"),
        ("id\n", "has no stations"),
        ("id\nA\nB\nA\n", 'duplicate id: "A"'),
        ("id,password\nA,x\n,y\n", "line 3: has no id"),
        ("id,password\nA,x\nB,\n", '"B" has no password'),
        ("id,password\nA,x,y\n", "line 2: has 3 cells"),
        ("id\n1.23457E+13\n", "spreadsheet has rounded"),
        ("id,token\nA,1\n", '"A" has 1 for 2 EVSEs'),
        (b"id\n\x81\x8d\n", "not text in UTF-8"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_a_roster_is_never_misread(tmp_path, text, message):
    assert message in complaint(one_group(roster=saved(tmp_path, text), drivers={}))


@pytest.mark.parametrize(
    ("title", "message"),
    [("My cards", "line 1: is not one token"), ("Karte", "heading or a token")],
)
def test_a_title_is_not_taken_for_a_token(tmp_path, title, message):
    assert message in complaint(one_group(tokens=saved(tmp_path, f"{title}\nA1\nA2")))


def test_a_thousands_point_is_not_read_as_one_station(tmp_path):
    assert '"1.000" is unclear' in complaint(saved(tmp_path, "[[groups]]\ncount = 1.000"))


def test_a_number_where_text_was_meant_keeps_its_spelling(tmp_path):
    text = "duration = 00:10:30\n[groups]\nname = 7\nocpp = 1.6\nfirmware = 1.10\npassword = 1234"
    plan = load_plan(saved(tmp_path, text))
    (group,) = plan.groups
    assert (plan.duration_s, group.name, group.model.ocpp) == (630, "7", "1.6")
    assert (group.model.firmware, group.csms.password) == ("1.10", "1234")


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ("duration = 10m", 'quotation marks: "10m"'),
        ("ocpp = 2.0.1", 'quotation marks: "2.0.1"'),
        ("name = \u201cdepot\u201d", "curly"),
        ('roster = "C:\\Users\\stations.csv"', "backslashes"),
        ("verify = False", "lower case"),
        ("duration: 10m", "key = value"),
        ("a = " + "[" * 5000, "nested"),
        ("a." * 5000 + "a = 1", "nested"),
        ("#" * (5 << 20), "limit of 4 MiB"),
    ],
    ids=lambda value: value[:20],
)
def test_broken_toml_gets_a_cure(tmp_path, line, cure):
    assert cure in complaint(saved(tmp_path, f"seed = 1\n{line}\n"))
