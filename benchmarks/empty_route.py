"""The baseline for ingest: the same server and the same body, and nothing done with it."""

import sys

from fastapi import FastAPI

from k9_gateway.batch import Batch
from k9pulse import serving

app = FastAPI()


@app.post("/v1/ingest")
async def ingest(batch: Batch) -> dict[str, int]:
    return {"now_ms": batch.seq}


if __name__ == "__main__":
    serving.run_until_stopped(app, serving.listen("127.0.0.1", int(sys.argv[1]))[0])
