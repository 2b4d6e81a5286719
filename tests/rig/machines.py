"""A machine in a test's folder. Caddy and k9pulse really run, and all else is a stand-in."""

import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import ExitStack
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement

from k9pulse.installing.machine import Machine, read_settings
from tests.rig import needs
from tests.rig.servers import free_port, running

_PACKAGES = "firmware", "models", "recordings", "gateway", "cloud", "cli"
_ONLY_NOTED = (
    "apt-get",
    "useradd",
    "groupadd",
    "chown",
    "udevadm",
    "rfkill",
    "raspi-config",
    "nmcli",
)
# Only on loopback, with no admin endpoint, and never touching a trust store.
_CADDYFILE = """{{
	admin off
	skip_install_trust
	local_certs
	default_bind 127.0.0.1
	http_port {http}
	https_port {https}
}}
http://other.test:{http} {{
	respond "another site"
}}
"""


def pinned(requirements):
    """The installed distributions that a file of pins names for this machine."""
    pins = map(Requirement, Path(requirements).read_text().splitlines())
    return [metadata.distribution(p.name) for p in pins if not p.marker or p.marker.evaluate()]


def make_environment(folder, requirements):
    """Make a `k9pulse` command that can import only what is pinned, and return it."""
    (site := folder / "site").mkdir(parents=True)
    for one in pinned(requirements):
        for name in {file.parts[0] for file in one.files} - {"..", "__pycache__"}:
            if not (site / name).exists():
                (site / name).symlink_to(one.locate_file(name))
    (site / "k9pulse-0.dist-info").mkdir()
    (site / "k9pulse-0.dist-info/METADATA").write_text("Name: k9pulse\nVersion: 0\n")
    path = os.pathsep.join(map(str, [site, *(needs.ROOT / name for name in _PACKAGES)]))
    (command := folder / "bin/k9pulse").parent.mkdir()
    words = shlex.join(["env", f"PYTHONPATH={path}", sys.executable, "-S", "-m", "k9pulse"])
    command.write_text(f'#!/bin/sh\nexec {words} "$@"\n')
    command.chmod(0o755)
    return command


class Sandbox:
    """`commands` are all that were asked for. One that contains `failing` fails."""

    def __init__(self, root):
        self.root, self.commands, self.failing, self.modem = root, [], None, ""
        self.http, self.https, self.port = free_port(), free_port(), free_port()
        self.enabled, self._running, self.processes = set(), {}, {}
        for folder in ("run/systemd/system", "etc/caddy", "opt", "var/lib/caddy"):
            (root / folder).mkdir(parents=True)
        self.caddyfile = root / "etc/caddy/Caddyfile"
        self.caddyfile.write_text(_CADDYFILE.format(http=self.http, https=self.https))
        self._caddy_env = {"HOME": str(root / "var/lib/caddy")}

    def machine(sandbox, dry_run=False):
        class InSandbox(Machine):
            root = sandbox.root

            def execute(self, words, env):
                sandbox.commands.append(" ".join(words))
                if sandbox.failing and sandbox.failing in sandbox.commands[-1]:
                    return subprocess.CompletedProcess(words, 1, "", "it broke")
                words = words[4:] if words[0] == "runuser" else words
                if Path(words[0]).name == "k9pulse":
                    return super().execute(words, env)
                if words[:2] == ["caddy", "validate"]:
                    command = [needs.program("caddy"), *words[1:]]
                    return subprocess.run(
                        command, env=sandbox._caddy_env, capture_output=True, text=True
                    )
                output = sandbox._stand_in(Path(words[0]).name, *words[1:])
                return subprocess.CompletedProcess(words, int(output is None), output, "")

        return InSandbox(dry_run)

    def _stand_in(self, program, *words):
        """The command's output, or None if it fails."""
        if program == "systemctl":
            return self._systemctl(*words)
        if program in ("install", "python3"):
            Path(words[-1]).mkdir(parents=True, exist_ok=True)
            self._folder = Path(words[-1])
        elif program == "pip":
            if "--requirement" in words:
                make_environment(self._folder, words[-1])
        elif program in ("dpkg-query", "id"):
            return None
        elif program == "mmcli":
            return self.modem or None
        elif program == "bluetoothctl":
            return "Powered: yes"
        else:
            assert program in _ONLY_NOTED, program
        return ""

    def _systemctl(self, verb, *words):
        unit = words[-1] if words else None
        if verb == "kill":
            self.processes[unit].send_signal(getattr(signal, words[0].removeprefix("--signal=")))
        if verb in ("is-active", "is-enabled"):
            return "" if unit in (self._running if verb == "is-active" else self.enabled) else None
        if verb in ("enable", "disable"):
            (self.enabled.add if verb == "enable" else self.enabled.discard)(unit)
        if verb in ("stop", "reload-or-restart") and unit in self._running:
            self._running.pop(unit).close()
        if verb in ("start", "reload-or-restart"):
            self._running[unit] = ExitStack()
            log = self._running[unit].enter_context((self.root / "journal").open("a"))
            command, port, env = self._caddy() if unit == "caddy" else self._unit(unit)
            started = running(command, port, env=env, stdout=log, stderr=log)
            self.processes[unit] = self._running[unit].enter_context(started)
        return ""

    def _caddy(self):
        command = [needs.program("caddy"), "run", "--config", self.caddyfile]
        return command, self.http, self._caddy_env

    def _unit(self, name):
        text = (self.root / "etc/systemd/system" / name).read_text()
        text = text.replace("=/", f"={self.root}/").replace("FACTORY=lgpio", "FACTORY=mock")
        lines = dict(re.findall(r"^(\w+)=(.*)", text, re.MULTILINE))
        env = dict(re.findall(r"^Environment=(\w+)=(.*)", text, re.MULTILINE))
        env |= read_settings(Path(lines["EnvironmentFile"]))
        command = re.sub(r"\$\{(\w+)\}", lambda found: env[found[1]], lines["ExecStart"])
        return command.split(), None, os.environ | env

    def files(self):
        """What is installed, without what running leaves behind."""
        found = [
            *self.root.glob("etc/**/*"),
            *self.root.glob("opt/*"),
            *self.root.glob("opt/*/*-*"),
        ]
        return {
            path: path.read_bytes() if path.is_file() else path.resolve()
            for path in found
            if path.is_file() or path.is_relative_to(self.root / "opt")
        }

    def close(self):
        for unit in reversed(list(self._running)):
            self._systemctl("stop", unit)
