"""A gateway with several addresses of its service."""

import ssl
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
import trustme

from k9_gateway.uplink import endpoint, failover, tokens
from k9_gateway.uplink.link import Link, LinkError, compress, split_urls
from tests.rig.gateways import gateway_for, stored, wear
from tests.rig.network import Proxy
from tests.rig.servers import free_port, wait_for

EMPTY = compress(b'{"stream":"s","seq":0,"beats":[]}')
REFUSAL = b"HTTP/1.1 401 Unauthorized\r\nContent-Length: 0\r\n\r\n"
NOT_FOUND = b"HTTP/1.1 404 Not Found\r\nContent-Length: 2\r\n\r\n{}"


@pytest.fixture
def ways(team, monkeypatch):
    """The first and the second way to one service."""
    monkeypatch.setattr(failover, "_HEAD_START_S", 60)
    port = int(team.url.rpartition(":")[2])
    with Proxy(port) as first, Proxy(port) as second:
        yield first, second


@pytest.fixture
def now_s():
    return [0.0]


@pytest.fixture
def link(team, ways, now_s):
    urls, token = " ".join(way.url for way in ways), team.token("device", "rex")
    with closing(Link(urls, token, now_s=lambda: now_s[0])) as link:
        yield link


def posts(way):
    return sum(request.startswith(b"POST") for _, request in way.requests)


def refusing_posts(request):
    return REFUSAL if request.startswith(b"POST") else None


def test_a_list_has_spaces_or_commas_and_a_bad_address_in_it_is_named():
    assert split_urls(" http://a/, https://b/k9 http://a") == ["http://a", "https://b/k9"]
    with pytest.raises(LinkError, match="'van' is not a server's address"):
        Link("http://127.0.0.1:1 van", "token")
    with pytest.raises(LinkError, match="at most 8"):
        Link(" ".join(f"http://127.0.0.1:{port}" for port in range(1, 10)), "token")
    assert Link("", "token").send(EMPTY)[:2] == ("unreachable", "no address is set")


@pytest.mark.parametrize("fault", ["outage", "503", "portal", refusing_posts])
def test_it_moves_on_within_a_request_stays_and_goes_back(link, ways, now_s, fault):
    first, second = ways
    assert (link.send(EMPTY).verdict, link.url, posts(second)) == ("ok", first.url, 0)
    first.fault = fault
    moved = link.send(EMPTY)
    assert (moved.verdict, moved.context_changed, link.url) == ("ok", True, second.url)
    first.fault, before = None, posts(first)
    with ThreadPoolExecutor(4) as threads:
        assert {reply.verdict for reply in threads.map(link.send, [EMPTY] * 8)} == {"ok"}
    assert (posts(first), posts(second)) == (before, 9)
    now_s[0] += 10
    wait_for(lambda: link.send(EMPTY).verdict == "ok" and link.url == first.url)


def test_no_request_waits_for_a_black_hole(link, ways, now_s, monkeypatch):
    monkeypatch.setattr(failover, "_HEAD_START_S", 0)
    monkeypatch.setattr(endpoint, "TIMEOUT_S", 600)
    (hole, _), released = ways, threading.Event()
    hole.fault = lambda _: released.wait() and NOT_FOUND
    for now_s[0] in range(0, 100, 20):
        assert link.send(EMPTY).verdict == "ok"
    wait_for(lambda: hole.requests)
    assert len(hole.requests) == 1
    released.set()


@pytest.mark.parametrize("fault", ["portal", lambda _: NOT_FOUND, lambda _: REFUSAL])
def test_a_stranger_at_an_address_is_never_shown_the_token(link, ways, fault):
    stranger, home = ways
    stranger.fault = fault
    assert (link.ask_time().verdict, link.send(EMPTY).verdict) == ("ok", "ok")
    home.fault = "outage"
    reply = link.send(EMPTY)
    assert (reply.verdict, reply.status) == ("unreachable", 0)
    assert f"{stranger.url}: k9pulse is not there" in reply.cause
    assert not any(link.token.encode() in request for _, request in stranger.requests)


def test_a_token_is_bad_only_if_every_address_refuses_it(link, ways):
    ways[0].fault, ways[1].fault = refusing_posts, "outage"
    assert link.send(EMPTY).verdict == "unreachable"
    ways[1].fault = refusing_posts
    assert link.send(EMPTY).verdict == "bad_token"


def test_an_address_that_answers_probes_but_takes_nothing_is_tried_ever_less(link, ways, now_s):
    ways[0].fault = refusing_posts
    for now_s[0] in range(0, 300, 5):
        assert link.send(EMPTY).verdict == "ok"
    # It rests for 10, 20, 40, 80 and 160 s.
    assert 1 <= posts(ways[0]) <= 5


def test_a_route_that_the_service_lacks_moves_nothing(link, ways):
    assert (link.fetch("v1/unknown", 60).status, link.url) == (404, ways[0].url)


def test_another_dogs_backlog_goes_to_whichever_of_its_addresses_answers(team, tmp_path):
    urls, token = f"http://127.0.0.1:{free_port()} {team.url}", team.token("device", "rex")
    with gateway_for(tmp_path, urls, token) as gateway:
        wear(gateway, [501, 502], ago_s=9)
    with gateway_for(tmp_path, "", token) as gateway:  # a day with the radio alone
        wear(gateway, [503], ago_s=5)
    with gateway_for(tmp_path, team.url, team.token("device", "bo")) as gateway:
        gateway.drain(60)
    assert (stored(team), stored(team, "bo")) == ([501, 502, 503], [])


def test_two_tokens_are_one_dogs_only_by_an_address_that_took_both():
    notes = {
        "old": {"dog": "default/rex", "url": "https://home"},
        "new": {"dog": "default/rex", "url": "http://van https://home"},
        "other": {"dog": "default/rex", "url": "https://elsewhere"},
    }
    assert tokens.same_dog(notes, "new") == {"old", "new"}


@contextmanager
def serving_tls(certificate):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.wfile.write(b'HTTP/1.0 200 OK\r\n\r\n{"now_ms": 5}')

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    certificate.configure_cert(context)
    with HTTPServer(("127.0.0.1", 0), Handler) as server, ExitStack() as stack:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        stack.callback(server.shutdown)
        yield f"https://127.0.0.1:{server.server_port}"


def test_the_units_own_authority_serves_beside_the_public_ones(tmp_path, monkeypatch):
    own, public, away = trustme.CA(), trustme.CA(), f"https://127.0.0.1:{free_port()}"
    own.cert_pem.write_to_path(ca_file := tmp_path / "own.pem")
    public.cert_pem.write_to_path(tmp_path / "public.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "public.pem"))
    later = {"not_before": datetime(2999, 1, 1, tzinfo=UTC)}
    earlier = {"not_after": datetime(2020, 1, 1, tzinfo=UTC)}

    def is_trusted(urls):
        with closing(Link(urls, "token", ca_file)) as link:
            return link.ask_time().verdict == "ok"

    with (
        serving_tls(own.issue_cert("127.0.0.1", **later)) as van,
        serving_tls(own.issue_cert("127.0.0.1", **earlier)) as expired,
        serving_tls(own.issue_cert("127.0.0.9", **later)) as misnamed,
        serving_tls(public.issue_cert("127.0.0.1")) as home,
    ):
        # On a local address the Pi's clock may be behind, but the name and the authority count.
        assert [is_trusted(f"{away} {url}") for url in (van, expired, misnamed, home)] == [
            1,
            0,
            0,
            0,
        ]
        monkeypatch.setattr(endpoint, "_is_local", lambda _: False)
        assert [is_trusted(urls) for urls in (f"{away} {home}", home, van)] == [1, 0, 0]


def test_only_a_host_without_a_public_meaning_is_local():
    hosts = "192.168.4.1", "fd00::1", "van", "van.local", "k9.example.org", "local.example.org"
    assert list(map(endpoint._is_local, hosts)) == [True] * 4 + [False] * 2
