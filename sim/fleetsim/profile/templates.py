"""Placeholders such as {id}, filled in and escaped for where they land.

Only known names count, so the braces of a JSON body or a password need no escaping.
"""

import html
import json
import re
from collections.abc import Callable, Mapping
from urllib.parse import quote, quote_plus

from fleetsim.profile.plan import AppRequest

PLACEHOLDER = re.compile(r"\{([A-Za-z_]+)(?::(0?\d{1,2})d?)?\}")
STATION_NAMES = ("id", "n", "group")
REQUEST_NAMES = ("id", "evse", "token", "transaction_id")

Values = Mapping[str, str | int | None]

_JSON_STRING = re.compile(r'("(?:[^"\\]|\\.)*")')
_VISIBLE_ASCII = "".join(map(chr, range(0x20, 0x7F)))


def fill(template: str, values: Values, escape: Callable[[str], str] = str) -> str:
    def replace(match: re.Match[str]) -> str:
        if match[1] not in values:
            return match[0]
        value = values[match[1]]
        return escape("" if value is None else str(value).zfill(int(match[2] or 0)))

    return PLACEHOLDER.sub(replace, template) if "{" in template else template


def for_url(value: str) -> str:
    return quote(value, safe="")


def for_header(value: str) -> str:
    return quote(value, safe=_VISIBLE_ASCII)


def with_id(url: str) -> str:
    """The URL with "/{id}" at the end of its path, unless it places the id itself."""
    if "{id}" in url:
        return url
    path, mark, query = url.partition("?")
    return f"{path.rstrip('/')}/{{id}}{mark}{query}"


def render_request(
    request: AppRequest, *, id: str, evse: int, token: str | None, transaction_id: str | None
) -> tuple[str, str, dict[str, str], bytes]:
    """The method, URL, headers and body to send."""
    values: Values = {"id": id, "evse": evse, "token": token, "transaction_id": transaction_id}
    headers = {name: fill(text, values, for_header) for name, text in request.headers.items()}
    kind = next((text for name, text in headers.items() if name.lower() == "content-type"), "")
    if request.body and not kind:
        kind = headers["Content-Type"] = _kind_of(request.body)
    body = _fill_body(request.body, values, kind.lower())
    return request.method, fill(request.url, values, for_url), headers, body.encode()


def _kind_of(body: str) -> str:
    if body.lstrip().startswith(("{", "[")):
        return "application/json"
    if body.lstrip().startswith("<"):
        return "application/xml"
    return "application/x-www-form-urlencoded"


def _fill_body(body: str, values: Values, kind: str) -> str:
    if "json" in kind:
        return "".join(
            fill(part, values, _in_json_string if index % 2 else _as_json_value)
            for index, part in enumerate(_JSON_STRING.split(body))
        )
    if "xml" in kind:
        return fill(body, values, html.escape)
    return fill(body, values, quote_plus if "urlencoded" in kind else str)


def _in_json_string(value: str) -> str:
    return json.dumps(value)[1:-1]


def _as_json_value(value: str) -> str:
    return value if re.fullmatch(r"-?(0|[1-9][0-9]*)", value) else json.dumps(value or None)
