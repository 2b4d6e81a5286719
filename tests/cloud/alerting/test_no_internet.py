"""Notifications from a service in a van."""

import asyncio
import socket
import threading
from contextlib import closing

import pytest

from k9_cloud.accounts.records import Dog
from k9_cloud.alerting.state import AlertState
from k9_cloud.notify import messages
from k9_cloud.notify.sender import Sender
from k9_cloud.settings import Settings
from k9_cloud.store.sqlite import SqliteTable
from k9_models.alerts.episode import AlertEpisode
from tests.rig.delivering import REX, add_channel, until
from tests.rig.receivers import Receiver


@pytest.mark.parametrize("by_radio", [True, False])
def test_an_alarm_says_if_it_came_by_radio_and_how_old_its_position_is(by_radio):
    state, now_ms = AlertState(), 1_800_000_000_000
    episode = AlertEpisode("no_heartbeat", now_ms, now_ms - 9000, 120)
    state.add(REX, episode, False, now_ms, by_radio)
    dog = Dog(id="rex", name="Rex", created_ms=0)
    fix = {"t_ms": now_ms - 14_000, "lat": 47.37, "lon": 8.54, "alt_m": None, "accuracy_m": 4}
    fix["source"] = "radio" if by_radio else "gateway"
    alarm = messages.of_alert(dog, state.alerts[0], state.notices[0])
    body = messages.with_position(alarm, fix, now_ms).body(now_ms)
    assert body.endswith("47.37000, 8.54000, within 4 m, 14 s ago.")
    for words in ("Heard by radio.", "stops the dog's buzzer", "Last position by radio"):
        assert (words in body) == by_radio


def test_names_that_hang_do_not_hold_up_a_webhook_on_the_vans_network(tmp_path, monkeypatch):
    look_up, given_up, asked = socket.getaddrinfo, threading.Event(), []

    def without_internet(host, *arguments, **options):
        name = host.decode() if isinstance(host, bytes) else host
        if name in ("van.test", "127.0.0.1"):
            return look_up("127.0.0.1", *arguments, **options)
        asked.append(name)
        given_up.wait()
        raise socket.gaierror(socket.EAI_AGAIN, "no answer")

    async def run(table, port):
        sender = Sender(Settings(outbound_allow=["*.test"]), table, lambda _: None)
        alarm = messages.of_test("id", table.clock.now_ms)
        far, near = (
            add_channel(table, "webhook", f"http://{host}.test:{port}/", secret="c2VjcmV0")
            for host in ("outside", "van")
        )
        # More than the event loop has threads on any machine.
        failing = [asyncio.create_task(sender.send(far, alarm)) for _ in range(40)]
        try:
            await until(lambda: asked)
            assert (await sender.send(near, alarm)).cause is None
            assert asked == ["outside.test"]
        finally:
            given_up.set()
            causes = {attempt.cause for attempt in await asyncio.gather(*failing)}
            await sender.close()
        assert causes == {"its name was not found, as happens without the internet"}

    with Receiver() as receiver, closing(SqliteTable(tmp_path)) as table:
        monkeypatch.setattr(socket, "getaddrinfo", without_internet)
        asyncio.run(run(table, receiver.host.split(":")[1]))
        assert len(receiver.calls) == 1
