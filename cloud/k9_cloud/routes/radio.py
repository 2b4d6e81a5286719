"""The route by which a relay passes on the packets that its radio hears."""

from typing import Annotated

from fastapi import APIRouter, Request
from pydantic import BaseModel, Field

from k9_cloud.radio.receiver import Receiver
from k9_cloud.routes.access import Handler
from k9_gateway.radio.framing import MAX_PACKET_BYTES

_MAX_PACKETS = 50

router = APIRouter(prefix="/v1", tags=["gateways"])
_Hex = Annotated[str, Field(pattern=r"^([0-9a-f]{2})+$", max_length=2 * MAX_PACKET_BYTES)]


class HeardPackets(BaseModel):
    """Each packet is without its frame, in hexadecimal."""

    packets: list[_Hex] = Field(max_length=_MAX_PACKETS)


class RadioReply(BaseModel):
    """An `urgent` one goes first when air time is short."""

    packet: _Hex
    urgent: bool


class RadioReplies(BaseModel):
    now_ms: int
    items: list[RadioReply]


@router.post("/radio")
async def take_packets(heard: HeardPackets, token: Handler, request: Request) -> RadioReplies:
    """Take the packets of the dogs that the token sees, and give the replies to transmit.

    A packet that is forged, repeated or another team's is ignored. A relay needs no key.
    """
    receiver: Receiver = request.app.state.radio
    replies = [await receiver.receive(bytes.fromhex(packet), token) for packet in heard.packets]
    items = [RadioReply(packet=one.packet.hex(), urgent=one.urgent) for one in replies if one]
    return RadioReplies(now_ms=request.app.state.service.clock.now_ms, items=items)
