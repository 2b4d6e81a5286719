"""The gateway's settings: options first, then K9PULSE_* variables, then a file of the same."""

import os
from pathlib import Path
from typing import Annotated

from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict

from k9_gateway.radio.airtime import DEFAULT_PRESET, PresetName

# GPIO0 and GPIO1 are reserved for a HAT's memory.
_Pin = Annotated[int | None, Field(ge=2, le=27)]


def default_spool() -> Path:
    """The same from any working folder, so that what waits is found again."""
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state", "k9pulse/spool")


class GatewaySettings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="K9PULSE_", extra="ignore", env_ignore_empty=True)

    url: str = ""
    token: str = Field("", repr=False)
    spool: Path | None = None
    serial: str = ""
    ble: str = ""
    gps: str = ""
    radio: str = ""
    radio_preset: PresetName = DEFAULT_PRESET
    buzzer_pin: _Pin = None
    light_pin: _Pin = None
    button_pin: _Pin = None
    ca_file: Path | None = None
    disk_cap_mb: float = Field(4000, ge=1)
