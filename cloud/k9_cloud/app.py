"""The FastAPI application."""

from importlib.metadata import version

from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware
from fastapi.middleware.gzip import GZipMiddleware

from k9_cloud.radio.receiver import Receiver
from k9_cloud.routes import (
    alert_limits,
    alerts,
    backups,
    changes,
    channels,
    dogs,
    emotion_models,
    erasure,
    errors,
    excerpts,
    finds,
    forwarding,
    gateways,
    health,
    history,
    ingest,
    live,
    log_import,
    logbook,
    maps,
    notes,
    page,
    phones,
    radio,
    recordings,
    series,
    tokens,
    tracks,
    unit,
)
from k9_cloud.routes.access import has_token
from k9_cloud.routes.guard import RequestGuard
from k9_cloud.routes.page import WEB, PageFiles
from k9_cloud.service import Service
from k9_cloud.settings import Settings
from k9_cloud.store import open_table
from k9_models.emotion import STARTERS
from k9_models.emotion.model import starter

_DESCRIPTION = (
    "Heart rate, HRV and estimated emotion of working dogs. Times are Unix milliseconds. The"
    " starter emotion model is uncalibrated: it was trained on simulated dogs, and no accuracy"
    " is claimed for it. k9pulse is not a veterinary device."
)


def create_app(settings: Settings | None = None) -> FastAPI:
    settings = settings or Settings()
    service = Service(settings, open_table(settings))
    for name in STARTERS:
        starter(name)

    app = FastAPI(
        title="k9pulse",
        version=version("k9pulse"),
        description=_DESCRIPTION,
        lifespan=lambda _: service.running(),
        # FastAPI's own documentation pages load their scripts from another host.
        docs_url=None,
        redoc_url=None,
        # Traces would name dogs, and asking whether any are wanted costs each batch some time.
        telemetry={"tracing": False, "metrics": False, "logs": False},
    )
    app.state.service, app.state.radio = service, Receiver(service)
    present = ingest, phones, live, dogs, alerts, excerpts, gateways, radio, channels, forwarding
    # History's `export/{name}` would take the exports of those before it.
    past = tracks, logbook, log_import, history, series, notes, changes, erasure, recordings, unit
    for module in (
        *present,
        *past,
        alert_limits,
        maps,
        emotion_models,
        finds,
        tokens,
        backups,
        health,
        page,
    ):
        app.include_router(module.router)
    for kind in errors.EXPECTED:
        app.add_exception_handler(kind, errors.error_response)
    app.mount("/docs/viewer", PageFiles(packages=[("fastapi_swagger", "resources")]))
    app.mount("/web", PageFiles(directory=WEB))

    app.add_middleware(GZipMiddleware, minimum_size=1000, compresslevel=3)
    app.add_middleware(ingest.Shortcut)
    app.add_middleware(RequestGuard, knows=has_token, images_from=settings.tiles_origin())
    if settings.cors_origins:
        # Without credentials: another origin may use a token of its own, never the page's cookie.
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["*"],
            allow_headers=["Authorization", "Content-Type", "Last-Event-ID"],
        )
    return app
