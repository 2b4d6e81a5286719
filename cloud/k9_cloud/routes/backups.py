"""For an admin: the last daily backup, and the team's data as one file."""

import asyncio
from collections.abc import AsyncIterator
from datetime import UTC, datetime

from fastapi import APIRouter
from fastapi.responses import StreamingResponse

from k9_cloud.backups.daily import BackupStatus
from k9_cloud.backups.export import backup
from k9_cloud.routes.access import Admin, Served

# What a download counts as in the token's rate limit, so that one token cannot keep many open.
_COST_IN_REQUESTS = 500
_ZIP = "application/zip"

router = APIRouter(prefix="/v1/backups", tags=["operation"])


@router.get("")
def backup_status(service: Served, _: Admin) -> BackupStatus:
    """When the service last backed up its store, and why the next backup failed if it did."""
    return service.backups.status()


@router.get("/team.zip", response_class=StreamingResponse, responses={200: {"content": {_ZIP: {}}}})
async def download_team(service: Served, token: Admin) -> StreamingResponse:
    """All of the team's data, for `k9pulse restore`. Its channels and forwards are left out.

    It has the dogs' radio keys, so that a van which is filled from it hears them.
    """
    service.charge(token, _COST_IN_REQUESTS)
    chunks = backup(service.table, token.team)

    async def next_chunk() -> bytes | None:
        # Downloads take turns, so that together they hold one thread at most.
        async with service.backups.downloading:
            return await asyncio.to_thread(next, chunks, None)

    async def body(chunk: bytes | None) -> AsyncIterator[bytes]:
        while chunk is not None:
            yield chunk
            chunk = await next_chunk()

    name = f"k9pulse-{token.team}-{datetime.now(UTC):%Y-%m-%d}.zip"
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    # The first chunk is made before the status is sent, so that a failing store gives a 503.
    return StreamingResponse(body(await next_chunk()), headers=headers, media_type=_ZIP)
