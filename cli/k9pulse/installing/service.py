"""Install or upgrade the service, with its data folder, HTTPS and backups."""

import os
import re
from contextlib import suppress
from pathlib import Path

import httpx

from k9_recordings.errors import InputError
from k9pulse.installing import caddy, ports
from k9pulse.installing.machine import Machine, read_settings, wait_until
from k9pulse.installing.program import Program, timestamp
from k9pulse.output import print_stderr
from k9pulse.serving import listen

_SETTINGS, _AUTHORITY = "/etc/k9pulse/service.env", "/etc/k9pulse/service-ca.crt"
_RADIO_DROP_IN = "/etc/systemd/system/k9pulse.service.d/radio.conf"
_DATA, _STORE = "/var/lib/k9pulse-service", "k9pulse.sqlite"
# The unit cannot see or write these.
_HIDDEN = "/home", "/root", "/tmp", "/var/tmp", "/etc", "/usr", "/boot"
_UPGRADE_BACKUPS = 3
_START_S, _CERTIFICATE_S = 180, 90


class ServiceSetup:
    """`settings` are those of the installed service, and empty before the first run."""

    def __init__(self, machine: Machine, clone: Path) -> None:
        self._machine, self._clone = machine, clone
        self._program = Program(
            machine,
            clone,
            unit_file="cloud/deploy/k9pulse.service",
            requirements="requirements/run.txt",
            home="/opt/k9pulse-service",
            user="k9pulse-service",
        )
        self.settings = read_settings(machine.path(_SETTINGS))

    @property
    def data(self) -> Path:
        return Path(self.settings.get("K9PULSE_DATA") or self._machine.path(_DATA))

    @property
    def backups(self) -> Path:
        return Path(self.settings.get("K9PULSE_BACKUP_DIR") or self.data / "backups")

    @property
    def authority(self) -> Path | None:
        return Path(file) if (file := self.settings.get("K9PULSE_AUTHORITY_FILE")) else None

    @property
    def port(self) -> int:
        return int(self.settings.get("K9PULSE_PORT") or 8000)

    def has_own_proxy(self) -> bool:
        return bool(self.settings) and not caddy.has_site(self._machine)

    def _get(self, path: str) -> str:
        token = self.settings.get("K9PULSE_METRICS_TOKEN")
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        with suppress(httpx.HTTPError):
            url = f"http://127.0.0.1:{self.port}{path}"
            return httpx.get(url, headers=headers, trust_env=False).raise_for_status().text
        return ""

    def is_watching_dogs(self) -> bool:
        figures = self._get("/metrics") if self._program.is_running() else ""
        return bool(re.search(r"^k9pulse_watched_dogs [1-9]", figures, re.MULTILINE))

    def _as_service(self, *words: object) -> str:
        user, command = self._program.user, self._program.command
        return self._machine.run("runuser", "-u", user, "--", command, *words, env=self.settings)

    def _make_folder(self, folder: Path) -> None:
        user = self._program.user
        self._machine.run("install", "-d", "-m", "700", "-o", user, "-g", user, folder)
        self._machine.run("chown", "-R", f"{user}:{user}", folder)

    def _back_up(self) -> None:
        if os.access(self.data / _STORE, os.F_OK):
            file = self.backups / f"before-upgrade-{timestamp()}.zip"
            self._as_service("backup", "--data", self.data, "-o", file)
            self._machine.on_failure(print_stderr, f"The store as it was before is also in {file}")

    def _take_over(self, folder: Path) -> None:
        """By a backup, which is whole even if the store was not closed. The folder stays."""
        file = self.data / "taken-over.zip"
        self._machine.on_failure(self._machine.remove, file)
        self._machine.run(self._program.command, "backup", "--data", folder, "-o", file)
        self._machine.run("chown", self._program.user, file)
        self._as_service("restore", file)
        self._machine.remove(file)

    def _allow_radio(self, radio: str) -> None:
        machine, drop_in = self._machine, self._machine.path(_RADIO_DROP_IN)
        if radio or drop_in.exists():
            allowed = (self._clone / "cloud/deploy/radio.conf").read_text()
            machine.write(drop_in, allowed if radio else "# The service has no radio.\n")
            ports.reserve_for_radio(machine, radio)
            ports.reload_rules(machine)

    def _check(self, port: int, earlier: Path | None, backups: Path | None) -> None:
        if earlier and not (earlier / _STORE).exists():
            raise InputError(f"there is no store in {earlier}: check --data")
        if backups and not backups.is_dir():
            raise InputError(f"{backups} is no folder: mount the disk for --backups first")
        if backups and any(backups.is_relative_to(self._machine.path(one)) for one in _HIDDEN):
            raise InputError(f"the service may not write in {backups}: use a disk under /mnt")
        if not (port == self.port and self._program.is_running()):
            try:
                listen("127.0.0.1", port)[0].close()
            except InputError:
                cause = f"port {port} is in use: stop any `k9pulse serve`, or give another --port"
                raise InputError(cause) from None

    def install(
        self,
        site: caddy.Site,
        own_proxy: bool,
        port: int,
        earlier: Path | None,
        backups: Path | None,
        of_radio: dict[str, str],
    ) -> str:
        """Return the secret of a link for the first admin, unless the team has an admin.

        `of_radio` are the radio's settings that are to change.
        """
        machine, program = self._machine, self._program
        self._check(port, earlier, backups)
        authority = machine.path(_AUTHORITY) if site.is_private and not own_proxy else None
        changes = {
            "K9PULSE_PUBLIC_URL": site.url,
            "K9PULSE_PORT": str(port),
            "K9PULSE_DATA": str(self.data),
            "K9PULSE_BACKUP_DIR": str(backups / "k9pulse" if backups else self.backups),
            "K9PULSE_AUTHORITY_FILE": str(authority or ""),
            **of_radio,
        }
        with machine.all_or_nothing():
            release = program.prepare(*([] if own_proxy else ["caddy"]))
            program.stop()
            self.settings |= {"K9PULSE_BACKUP_DIR": changes["K9PULSE_BACKUP_DIR"]}
            for folder in (self.data, self.backups):
                self._make_folder(folder)
            # The release that wrote the store backs it up, before a newer one can change it.
            if was_installed := program.command.exists():
                self._back_up()
            self._allow_radio((self.settings | changes).get("K9PULSE_RADIO", ""))
            program.switch_to(release)
            if not was_installed:
                self._back_up()
            template = self._clone / "cloud/deploy/service.env"
            machine.change_settings(machine.path(_SETTINGS), changes, template)
            self.settings |= changes
            if not own_proxy:
                caddy.set_site(machine, caddy.site_text(self._clone, site, port))
            elif caddy.has_site(machine):
                caddy.set_site(machine, caddy.NO_SITE)
            if authority:
                machine.write(authority, caddy.root_certificate(machine))
            if earlier:
                self._take_over(earlier)
            secret = self._as_service("token", "first-link").strip()
            program.start()
            if not (machine.dry_run or wait_until(lambda: self._get("/healthz"), _START_S)):
                raise program.failure()
        program.remove_releases_except(release)
        with suppress(PermissionError):  # a dry run needs no sudo
            for file in sorted(self.backups.glob("before-upgrade-*.zip"))[:-_UPGRADE_BACKUPS]:
                machine.remove(file)
        return secret

    def await_https(self, site: caddy.Site) -> None:
        print_stderr("Waiting for the certificate.")
        if not wait_until(lambda: caddy.answers(site, self.authority), _CERTIFICATE_S):
            remedy = (
                "check that this is the machine's own address"
                if site.is_private
                else "the name must lead to this machine, with ports 80 and 443 open"
            )
            raise InputError(
                f"the service runs, but {site.url} does not answer yet: {remedy}."
                " `journalctl -u caddy` says more. Then run this again."
            )
