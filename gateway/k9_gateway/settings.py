"""The gateway's settings: options first, then K9PULSE_* variables, then a file of the same.

A command reads only the class that it needs, so that no other setting can be in its way.
"""

import os
from pathlib import Path

from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict

from k9_gateway.radio.airtime import DEFAULT_PRESET, PresetName


def default_spool() -> Path:
    """The same from any working folder, so that what waits is found again."""
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state", "k9pulse/spool")


class RadioSettings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="K9PULSE_", extra="ignore", env_ignore_empty=True)

    radio: str = ""
    radio_preset: PresetName = DEFAULT_PRESET


class RelaySettings(RadioSettings):
    """`url` may hold several addresses."""

    url: str = ""
    token: str = Field("", repr=False)
    ca_file: Path | None = None


class GatewaySettings(RelaySettings):
    spool: Path | None = None
    serial: str = ""
    ble: str = ""
    gps: str = ""
    buzzer_pin: int | None = None
    light_pin: int | None = None
    button_pin: int | None = None
    disk_cap_mb: float = Field(4000, ge=1)
