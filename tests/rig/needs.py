"""What some tests need of the machine. Without it they skip, except in CI, where they fail."""

import os
import shutil
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"


def require(found, reason):
    if not found:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    return found


def shared():
    require((SHARED / "data").is_dir(), "the recordings in ../shared are missing")
    return SHARED


def program(name):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
    return require(shutil.which(name, path=path), f"{name} is not installed")


def node_file(pattern):
    found = sorted((ROOT / ".venv/node_modules").glob(pattern))
    return require(found, f"{pattern} is missing: `make test` fetches it with npm")[-1]
