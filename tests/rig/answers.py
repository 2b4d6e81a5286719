"""What every route that only reads says of a team, to compare two stores by."""

import hashlib
import json
import re

from tests.rig.servers import wait_for

# Streams, and what tells of the service and not of the store.
_NOT_COMPARED = re.compile(
    r".*/(live|fit)|/healthz|/metrics|/v1/(backups.*|map/.*|excerpts|gateway/.*)"
)
_BY_THE_CLOCK = re.compile(rb'"(now|age)_ms":\d+|^\{"t_ms":\d+(?=,"state")')
_EXPORTS = "beats.csv", "vitals.csv", "marks.csv"


def _values(client, dog, drill, span):
    """For each word before a path's parameter, the values to try."""
    history = client.get(f"/v1/dogs/{dog}/alerts/history", params=span).json()["items"]
    models = client.get("/v1/models").json()["items"]
    return {
        "history": [alert["id"] for alert in history],
        "models": [model["name"] for model in models],
        "export": _EXPORTS,
        "drills": [drill["id"]],
        "log": [drill["id"]],
    }


def settle(client, dog, seconds=60):
    """Wait until every drill of the log has its summary."""

    def settled():
        return not client.get(f"/v1/dogs/{dog}/log").raise_for_status().json()["totals"]["pending"]

    wait_for(settled, seconds, f"{dog}'s log")


def answers(client, dog, drill):
    """By address, for the time of this drill. A long answer is given as its digest."""
    span, found = {"from_ms": drill["start_ms"], "to_ms": drill["end_ms"]}, {}
    values = _values(client, dog, drill, span)
    for route, methods in client.get("/openapi.json").json()["paths"].items():
        if "get" not in methods or _NOT_COMPARED.fullmatch(route):
            continue
        paths = [path := route.replace("{dog}", dog)]
        if named := re.search(r"(\w+)/(\{\w+\})", path):
            paths = [path.replace(named[2], value) for value in values[named[1]]]
        for path in paths:
            reply = client.get(path, params=span)
            body = _BY_THE_CLOCK.sub(b"", reply.content)
            text = body.decode() if len(body) < 20_000 else hashlib.sha256(body).hexdigest()
            assert reply.status_code in (200, 404), (path, text)
            found[f"{path} {json.dumps(span)}"] = reply.status_code, text
    return found
