"""The reply to a batch: the time, and what the service asks of the gateway."""

import asyncio
import logging
from typing import NotRequired

from typing_extensions import TypedDict

from k9_cloud.alerting.ecg.requests import MOST_ASKS
from k9_cloud.alerting.ecg.storage import EcgStore
from k9_cloud.service import Service
from k9_cloud.store.layout import DogKey
from k9_cloud.store.table import StoreError

log = logging.getLogger(__name__)


class Receipt(TypedDict):
    """`ecg` is present while someone is looking at the fit check, `excerpts` while any is due.

    With `delay_ms`, the gateway is one of a crowd, and should hold each batch for that long.
    With `context`, the dog's limits or alerts have changed, and can be fetched again.
    """

    now_ms: int
    ecg: NotRequired[bool]
    excerpts: NotRequired[bool]
    delay_ms: NotRequired[int]
    context: NotRequired[bool]


def receipt_json(service: Service, dog: DogKey) -> str:
    """A `Receipt` as JSON. It is written by hand, since every dog gets one each second."""
    more = ',"ecg":true' if service.feeds.wants_ecg(dog) else ""
    more += ',"excerpts":true' if _asks_for_excerpts(service, dog) else ""
    more += ',"context":true' if service.context_hints.has_changed(dog) else ""
    if delay_ms := service.jitter.delay_ms(dog, service.feeds.crowd_of(dog)):
        more += f',"delay_ms":{delay_ms}'
    return f'{{"now_ms":{service.clock.now_ms}{more}}}'


def _asks_for_excerpts(service: Service, dog: DogKey) -> bool:
    def stop_asking() -> None:
        try:
            EcgStore(service.table, dog).stop_asking()
        except StoreError as error:
            log.warning("a gateway is asked for its ECG again: %s", error)

    if (asks := service.ecg_requests.ask(dog)) > MOST_ASKS:
        service.ecg_requests.settle(dog)
        asyncio.get_running_loop().run_in_executor(None, stop_asking)
    return 0 < asks <= MOST_ASKS
