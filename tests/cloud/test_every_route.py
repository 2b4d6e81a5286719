"""Try every route of the OpenAPI document as everyone, on a team that has something to leak."""

import json
from contextlib import ExitStack
from datetime import UTC, datetime
from itertools import takewhile
from typing import NamedTuple

import numpy as np
import pytest

from k9_cloud.accounts.teams import token_id
from k9_models.emotion import model
from tests.rig.servers import Cloud, free_port, steady_beats, this_second
from tests.rig.stories import NOISE, ending

ROLES = "device", "viewer", "handler", "admin"
ANYONE, DEVICE, PEOPLE, HANDLERS, ADMIN = None, ROLES[:1], ROLES[1:], ROLES[2:], ROLES[3:]
NOW_MS = this_second()
SPAN = {"start_ms": NOW_MS - 60_000, "end_ms": NOW_MS - 50_000}
# A channel that is tested calls this port, which is held, and where nothing listens.
HOOK = f"127.0.0.1:{free_port()}"


class Rule(NamedTuple):
    """Who may call, with what, and the status that they get. Others get 401, 403 or 404."""

    roles: tuple[str, ...] | None
    status: int = 200
    body: object = None


def model_file(dog, accuracy):
    evaluation = {"beats_chance": True, "held_out": {"accuracy": accuracy}, "verdict": [dog]}
    training, baselines = {"dogs": [dog], "source": dog}, {dog: np.full(5, accuracy)}
    return model.dump(model.starter("starter-1").forest, np.eye(5), training, evaluation, baselines)


def gpx(lat):
    time = datetime.fromtimestamp(NOW_MS / 1000 - 1000, UTC).isoformat()
    point = f'<trkpt lat="{lat}" lon="8"><time>{time}</time></trkpt>'
    return f'<gpx version="1.1"><trk><trkseg>{point}</trkseg></trk></gpx>'.encode()


FORWARD = {"kind": "osmand", "url": f"http://{HOOK}/"}
DOG, ALERT = "/v1/dogs/{dog}", "/v1/dogs/{dog}/alerts/history/{id}"
STRIP = {"t_ms": NOW_MS, "fs_hz": 250, "ecg_uv": [], "beats": [], "signal": "ok"}
EXCERPT = {"alert": "0" * 20, "from_ms": 0, "stream": "test", "lacking": "no_ecg"}
CHANGE = {"key": "k", "of": "drill", "id": "d", "action": "add", "values": SPAN}
# In the order in which they are tried: what deletes comes last.
RULES = {
    "GET /healthz": Rule(ANYONE),
    "GET /metrics": Rule(ANYONE),
    "POST /v1/ingest": Rule(DEVICE, 200, {"stream": "s", "seq": 0, "beats": []}),
    "POST /v1/strip": Rule(DEVICE, 200, STRIP),
    "POST /v1/gateway": Rule(DEVICE, 200, {"stream": "s"}),
    "GET /v1/gateway/alert-context": Rule(DEVICE),
    "POST /v1/radio": Rule(HANDLERS, 200, {"packets": ["00"]}),
    "GET /v1/excerpts": Rule(DEVICE),
    "POST /v1/excerpts": Rule(DEVICE, 200, EXCERPT),
    "GET /v1/session": Rule(PEOPLE),
    "POST /v1/session": Rule(PEOPLE),
    "DELETE /v1/session": Rule(PEOPLE, 204),
    "GET /v1/live": Rule(PEOPLE),
    "GET /v1/dogs": Rule(PEOPLE),
    "POST /v1/dogs": Rule(ADMIN, 201, {"id": "pup"}),
    f"GET {DOG}": Rule(PEOPLE),
    f"PATCH {DOG}": Rule(ADMIN, 200, {"name": "Name"}),
    f"POST {DOG}/batches": Rule(HANDLERS, 200, {"stream": "s", "seq": 0, "beats": []}),
    f"GET {DOG}/gateway": Rule(PEOPLE),
    f"GET {DOG}/live": Rule(PEOPLE),
    f"GET {DOG}/fit": Rule(HANDLERS),
    f"PUT {DOG}/limits": Rule(HANDLERS, 200, {}),
    f"PATCH {DOG}/limits": Rule(HANDLERS, 200, {}),
    f"PUT {DOG}/zones": Rule(HANDLERS, 200, {"zones_bpm": [90, 130, 180, 230]}),
    "GET /v1/defaults": Rule(PEOPLE),
    "PATCH /v1/defaults/limits": Rule(ADMIN, 200, {}),
    "PUT /v1/defaults/zones": Rule(ADMIN, 200, {"zones_bpm": None}),
    f"GET {DOG}/log": Rule(PEOPLE),
    f"GET {DOG}/log/{{id}}": Rule(PEOPLE),
    f"GET {DOG}/export/log.csv": Rule(PEOPLE),
    f"PATCH {DOG}/particulars": Rule(HANDLERS, 200, {"breed": "Malinois"}),
    "GET /v1/unit": Rule(PEOPLE),
    "PATCH /v1/unit": Rule(ADMIN, 200, {"name": "Unit"}),
    f"POST {DOG}/log": Rule(HANDLERS, 200, b"Date,Place\n2020-03-01,Quarry\n"),
    f"DELETE {DOG}/log/imports/{{id}}": Rule(HANDLERS),
    f"GET {DOG}/trends": Rule(PEOPLE),
    f"GET {DOG}/stretches": Rule(PEOPLE),
    f"GET {DOG}/model": Rule(PEOPLE),
    f"GET {DOG}/finds": Rule(PEOPLE),
    f"GET {DOG}/finds/detector": Rule(PEOPLE),
    # It has too few finds.
    f"POST {DOG}/finds/detector": Rule(HANDLERS, 422),
    f"DELETE {DOG}/finds/detector": Rule(HANDLERS, 204),
    f"GET {DOG}/effort": Rule(PEOPLE),
    f"GET {DOG}/track": Rule(PEOPLE),
    f"GET {DOG}/track/outline": Rule(PEOPLE),
    f"GET {DOG}/export/track.gpx": Rule(PEOPLE),
    f"GET {DOG}/drills/{{id}}/trail": Rule(PEOPLE),
    f"POST {DOG}/track": Rule(HANDLERS, 200, gpx(1.5)),
    f"POST {DOG}/drills/{{id}}/trail": Rule(HANDLERS, 200, gpx(1.5)),
    f"GET {DOG}/recordings": Rule(PEOPLE),
    # It is empty, so no reader is started.
    f"POST {DOG}/recordings": Rule(HANDLERS, 422, b""),
    f"GET {DOG}/forwards": Rule(PEOPLE),
    f"POST {DOG}/forwards": Rule(HANDLERS, 201, FORWARD),
    "GET /v1/map": Rule(PEOPLE),
    # The service has no such file.
    "GET /v1/map/base.pmtiles": Rule(PEOPLE, 404),
    f"GET {DOG}/beats": Rule(PEOPLE),
    f"GET {DOG}/vitals": Rule(PEOPLE),
    f"GET {DOG}/series": Rule(PEOPLE),
    "GET /v1/series": Rule(PEOPLE),
    "GET /v1/series.csv": Rule(PEOPLE),
    f"GET {DOG}/hrv": Rule(PEOPLE),
    f"GET {DOG}/export/{{name}}": Rule(PEOPLE),
    f"GET {DOG}/alerts": Rule(PEOPLE),
    f"GET {DOG}/alerts/history": Rule(PEOPLE),
    f"GET {ALERT}/ecg": Rule(PEOPLE),
    f"GET {ALERT}/ecg.svg": Rule(PEOPLE),
    f"POST {ALERT}/acknowledge": Rule(HANDLERS, 204),
    f"POST {DOG}/alerts/{{kind}}/acknowledge": Rule(HANDLERS, 204),
    "GET /v1/alert-kinds": Rule(PEOPLE),
    f"POST {DOG}/harness-off": Rule(HANDLERS, 204),
    f"DELETE {DOG}/harness-off": Rule(HANDLERS, 204),
    f"GET {DOG}/drills": Rule(PEOPLE),
    f"GET {DOG}/drills/{{id}}": Rule(PEOPLE),
    f"POST {DOG}/drills": Rule(HANDLERS, 201, SPAN),
    f"PUT {DOG}/drills/{{id}}": Rule(HANDLERS, 200, SPAN),
    f"PUT {DOG}/details/{{id}}": Rule(HANDLERS, 200, {"kind": "Area"}),
    f"PUT {DOG}/corrections/{{id}}": Rule(HANDLERS, 200, {"name": "Quarry"}),
    f"GET {DOG}/marks": Rule(PEOPLE),
    f"POST {DOG}/marks": Rule(HANDLERS, 201, SPAN | {"kind": "note"}),
    "GET /v1/episodes": Rule(PEOPLE),
    f"PUT {DOG}/marks/{{id}}": Rule(HANDLERS, 200, SPAN | {"kind": "note"}),
    f"POST {DOG}/changes": Rule(HANDLERS, 200, CHANGE),
    f"GET {DOG}/deleted": Rule(HANDLERS),
    f"GET {DOG}/data": Rule(ADMIN),
    f"GET {DOG}/track/imported": Rule(HANDLERS),
    f"GET {DOG}/contents": Rule(ADMIN),
    f"PUT {DOG}/edits": Rule(HANDLERS, 204, []),
    "GET /v1/models": Rule(PEOPLE),
    "GET /v1/models/{name}": Rule(PEOPLE),
    "POST /v1/models": Rule(HANDLERS, 201, json.loads(model_file("rex", 0.5))),
    # One episode is too few.
    "POST /v1/models/train": Rule(HANDLERS, 422, {"dogs": ["{dog}"]}),
    "POST /v1/models/{name}/activate": Rule(HANDLERS, 200, {"dog": "{dog}"}),
    "POST /v1/models/rollback": Rule(HANDLERS, 200, {"dog": "{dog}"}),
    "GET /v1/channels": Rule(PEOPLE),
    "POST /v1/channels": Rule(
        PEOPLE, 201, {"kind": "ntfy", "url": f"http://{HOOK}/topic", "dogs": ["{dog}"]}
    ),
    "POST /v1/channels/{id}/test": Rule(PEOPLE),
    "GET /v1/tokens": Rule(ADMIN),
    "GET /v1/backups": Rule(ADMIN),
    "GET /v1/backups/team.zip": Rule(ADMIN),
    "POST /v1/tokens": Rule(ADMIN, 201, {"role": "viewer", "dog": "{dog}"}),
    "DELETE /v1/channels/{id}": Rule(PEOPLE, 204),
    "DELETE /v1/tokens/{id}": Rule(ADMIN, 204),
    f"DELETE {DOG}/forwards/{{id}}": Rule(HANDLERS, 204),
    f"DELETE {DOG}/recordings/{{id}}": Rule(HANDLERS, 204),
    f"DELETE {DOG}/track": Rule(HANDLERS),
    f"DELETE {DOG}/drills/{{id}}/trail": Rule(HANDLERS, 204),
    f"DELETE {DOG}/drills/{{id}}": Rule(HANDLERS, 204),
    f"DELETE {DOG}/marks/{{id}}": Rule(HANDLERS, 204),
    f"DELETE {DOG}/data": Rule(ADMIN),
    f"DELETE {DOG}": Rule(ADMIN, 204),
}


class Kennel:
    """A dog with one of everything. `secrets` are the words that would give it away."""

    def __init__(self, team, dog, word, accuracy):
        self.dog, post = dog, lambda *a, **k: team.admin.post(*a, **k).raise_for_status().json()
        device, handler = team.device(dog), team.client(token := team.token("handler", dog))
        team.admin.patch(f"/v1/dogs/{dog}", json={"name": word}).raise_for_status()
        story = ending(NOW_MS - 30_000, (60, 120), (30, 0, NOISE))
        # Its digits give the place away as they do the model.
        fix = {"lat": 40 + accuracy, "lon": 8}
        team.post(**story | {"readings": [one | fix for one in story["readings"]]}, dog=dog)
        (asked,) = device.get("/v1/excerpts?stream=test&last=true").json()["items"]
        device.post("/v1/excerpts", json=asked | {"stream": "test", "ecg_uv": [0, 1]})
        device.post("/v1/gateway", json={"stream": "s", "gateway_version": word})
        found = {"kind": "found", "start_ms": NOW_MS - 85_000, "text": word}
        hook = {"kind": "ntfy", "url": f"http://{HOOK}/{word}", "label": word}
        self.ids = {
            "history": asked["alert"],
            "drills": post(f"/v1/dogs/{dog}/drills", json=SPAN | {"name": word})["id"],
            "marks": post(f"/v1/dogs/{dog}/marks", json=found)["id"],
            "channels": handler.post("/v1/channels", json=hook).json()["id"],
            "tokens": token_id(token),
            "forwards": post(f"/v1/dogs/{dog}/forwards", json=FORWARD | {"device": word})["id"],
            "models": post("/v1/models", content=model_file(dog, accuracy))["name"],
        }
        self.ids["log"] = self.ids["details"] = self.ids["corrections"] = self.ids["drills"]
        post(f"/v1/dogs/{dog}/drills/{self.ids['drills']}/trail", content=gpx(fix["lat"]))
        named = [self.ids[kind] for kind in ("history", "drills", "marks", "channels", "tokens")]
        self.secrets = [word, str(accuracy), *named, *[dog] * (dog != "rex")]


def call(client, route, kennel, patient=False, **own_ids):
    """The status and the text; of the team's stream, if `patient`, up to its first clock."""
    (method, path), ids = route.split(), kennel.ids | own_ids
    id_ = ids.get(path.partition("/{id}")[0].rpartition("/")[2])
    name = "marks.csv" if "export" in path else ids["models"]
    url = path.format(dog=kennel.dog, id=id_, name=name, kind="silence")
    body = RULES[route].body
    if not isinstance(body, bytes):
        body = None if body is None else json.dumps(body).replace("{dog}", kennel.dog)
    headers = {"Content-Type": f"application/{'gpx+xml' if isinstance(body, bytes) else 'json'}"}
    query = {"from_ms": NOW_MS - 3_600_000, "to_ms": NOW_MS, "stream": "test"}
    with client.stream(method, url, params=query, content=body, headers=headers) as reply:
        client.cookies.clear()
        if "event-stream" not in reply.headers.get("content-type", ""):
            return reply.status_code, reply.read().decode(errors="replace")
        last = "event: clock" if route == "GET /v1/live" and patient else ": keep-alive"
        return reply.status_code, "\n".join(takewhile(last.__ne__, reply.iter_lines()))


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Cloud(tmp_path_factory.mktemp("routes"), {"K9PULSE_OUTBOUND_ALLOW": HOOK}) as cloud:
        yield cloud


def test_every_route_has_its_rule(service):
    with service.team() as team:
        paths = team.client().get("/openapi.json").json()["paths"]
    assert {f"{method.upper()} {path}" for path in paths for method in paths[path]} == set(RULES)


def test_everyone_gets_what_their_rule_says_and_nothing_of_another_dog_or_team(service):
    with ExitStack() as stack:
        team, far = (stack.enter_context(service.team()) for _ in range(2))
        rex = Kennel(team, "rex", "Bartholomew", 0.71717)
        mate = Kennel(team, "zelda", "Wilhelmina", 0.82828)
        # The other team has a rex too.
        far_rex = Kennel(far, "rex", "Maximilian", 0.93939)
        far_dog = Kennel(far, "quincy", "Persephone", 0.64646)
        foreign = [far.store.id, *far_rex.secrets, *far_dog.secrets, far_rex.ids["models"]]
        revoked = team.token("admin")
        team.store.revoke(token_id(revoked))
        strangers = [team.client(token) for token in (None, revoked, "k9_made_up")]
        tokens = [(role, None) for role in PEOPLE] + [(role, "rex") for role in ROLES[:3]]
        tokens.append(("handler", ["ada", "rex"]))
        callers = [(role, dog, team.client(team.token(role, dog))) for role, dog in tokens]
        callers.sort(key=lambda caller: caller[0] == "admin")
        channels = {}

        for route, rule in RULES.items():
            for client in strangers:
                status, text = call(client, route, rex)
                assert status == (rule.status if rule.roles is ANYONE else 401), route
                assert not [word for word in rex.secrets + foreign if word in text], route
            aims = "{" in route or "{dog}" in str(rule.body)
            for role, dog, client in callers:
                who, may = (route, role, dog), role in (rule.roles or ROLES)
                hidden = foreign + (mate.secrets if dog else [])
                for other in [far_dog, mate][: 2 if dog else 1] if aims else []:
                    status, text = call(client, route, other)
                    assert status in ((403, 404) if may else (403,)), (*who, other.dog)
                    # An error may repeat the id that was asked for.
                    assert not [w for w in hidden if w in text and w != other.dog], (*who, text)
                if route == "POST /v1/models/rollback" and may:
                    call(client, "POST /v1/models/{name}/activate", rex)
                status, text = call(client, route, rex, dog, **channels.get(client, {}))
                assert status == (rule.status if may else 403), (*who, text)
                assert not [word for word in hidden if word in text], (*who, text)
                if route == "POST /v1/channels" and may:
                    channels[client] = {"channels": json.loads(text)["id"]}


def test_a_link_for_several_dogs_hears_each_and_loses_one_that_is_deleted(service):
    with service.team() as team:
        for dog in ("ada", "kita"):
            team.device(dog)
        made = team.admin.post(
            "/v1/tokens", json={"role": "handler", "dogs": ["rex", "ada"]}
        ).json()
        handler = team.client(made["token"])
        stream = team.events("/v1/live", client=handler)

        def seen():
            return [dog["id"] for dog in handler.get("/v1/dogs").json()["items"]]

        assert seen() == ["ada", "rex"]
        heard = set()
        for dog in ("kita", "ada", "rex"):
            team.post(steady_beats(this_second(), 20), dog)
        while not heard >= {"ada", "rex"}:
            heard.add(stream.next()["dog"])
        assert heard == {"ada", "rex"}
        topic = {"kind": "ntfy", "url": f"http://{HOOK}/topic"}
        assert handler.post("/v1/channels", json=topic).json()["dogs"] == ["rex", "ada"]

        team.admin.delete("/v1/dogs/rex").raise_for_status()
        team.admin.post("/v1/dogs", json={"id": "rex"}).raise_for_status()
        assert seen() == ["ada"]
        assert [channel["dogs"] for channel in handler.get("/v1/channels").json()["items"]] == [
            ["ada"]
        ]
        team.admin.delete("/v1/dogs/ada").raise_for_status()
        assert handler.get("/v1/dogs").status_code == 401
        several = {"role": "device", "dogs": ["rex", "kita"]}
        assert team.admin.post("/v1/tokens", json=several).status_code == 422
