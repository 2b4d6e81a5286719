"""Every change that an installation makes to the machine. Each is printed, and can be undone.

Debian's packages, users and groups are the exception: they stay, and a second run finds them.
"""

import os
import re
import shlex
import shutil
import signal
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from k9_recordings.errors import InputError
from k9pulse.output import print_stderr

_SETTING = re.compile(r"\s*(\w+)=(.*)")
_SHOWN_LINES = 8


def read_settings(file: Path) -> dict[str, str]:
    """The `NAME=value` lines of a file that systemd reads. A missing file has none."""
    lines = file.read_text("utf-8-sig").splitlines() if os.access(file, os.R_OK) else []
    return {found[1]: found[2].strip(" \"'") for found in map(_SETTING.fullmatch, lines) if found}


def wait_until(condition: Callable[[], object], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.2)
    return True


class Machine:
    """With `dry_run` it prints each change and makes none."""

    root = Path("/")

    def __init__(self, dry_run: bool = False) -> None:
        self.dry_run, self._undo = dry_run, ExitStack()

    def path(self, absolute: str) -> Path:
        return self.root / absolute.lstrip("/")

    def execute(self, words: list[str], env: Mapping[str, str]) -> subprocess.CompletedProcess[str]:
        inherited = {name: x for name, x in os.environ.items() if not name.startswith("K9PULSE_")}
        # The service's user cannot enter the caller's folder, and must read what root installs.
        return subprocess.run(
            words,
            env=inherited | dict(env),
            cwd="/",
            umask=0o022,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )

    def ask(self, *words: object) -> str | None:
        """The output of a command that changes nothing, or None if it fails."""
        with suppress(FileNotFoundError):
            if not (done := self.execute(list(map(str, words)), {})).returncode:
                return done.stdout
        return None

    def run(self, *words: object, env: Mapping[str, str] | None = None) -> str:
        command = list(map(str, words))
        print_stderr(f"  {shlex.join(command)}")
        if self.dry_run:
            return ""
        if (done := self.execute(command, env or {})).returncode:
            print_stderr("\n".join((done.stderr or done.stdout).splitlines()[-_SHOWN_LINES:]))
            raise InputError(f"`{shlex.join(command)}` failed, as it says above")
        return done.stdout

    def on_failure(self, undo: Callable[..., object], *arguments: object) -> None:
        """Call this if a later step fails, after undoing those later steps."""

        def attempt() -> None:
            try:
                undo(*arguments)
            except (InputError, OSError) as error:
                print_stderr(f"This could not be undone: {error}")

        if not self.dry_run:
            self._undo.callback(attempt)

    def _replace(self, file: Path, content: bytes, mode: int) -> None:
        draft = file.with_name(f".{file.name}.partial")
        with os.fdopen(
            os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb"
        ) as opened:
            opened.write(content)
            opened.flush()
            os.fsync(opened.fileno())
        draft.chmod(mode)
        if file.exists():
            os.chown(draft, file.stat().st_uid, file.stat().st_gid)
        draft.replace(file)

    def write(self, file: Path, text: str, mode: int = 0o644) -> None:
        print_stderr(f"  write {file}")
        if self.dry_run:
            return
        file = file.resolve()
        if file.exists():
            self.on_failure(self._replace, file, file.read_bytes(), file.stat().st_mode)
        else:
            self.on_failure(file.unlink, True)
        file.parent.mkdir(parents=True, exist_ok=True)
        self._replace(file, text.encode(), mode)

    def change_settings(self, file: Path, changes: Mapping[str, object], template: Path) -> None:
        """Keep every other line. An empty value removes its setting. No value is printed."""
        for name, value in changes.items():
            if re.search(r"""[\0-\x1f"'\\]""", str(value)):
                raise InputError(f"{name} cannot hold quotes, backslashes or line breaks")
        lines = (file if os.access(file, os.R_OK) else template).read_text("utf-8-sig").splitlines()
        kept = [line for line in lines if line.partition("=")[0].strip() not in changes]
        added = [f"{name}={value}" for name, value in changes.items() if value]
        self.write(file, "\n".join([*kept, *added, ""]), 0o600)

    def link(self, link: Path, target: Path) -> None:
        def point_at(folder: Path) -> None:
            draft = link.with_name(f".{link.name}.partial")
            draft.unlink(missing_ok=True)
            draft.symlink_to(folder)
            draft.replace(link)

        print_stderr(f"  link {link} to {target}")
        if self.dry_run:
            return
        if link.is_symlink():
            self.on_failure(point_at, link.readlink())
        else:
            if link.exists():  # a folder that was installed by hand
                aside = link.rename(target.with_name(f"{target.name}-before"))
                self.on_failure(aside.rename, link)
            self.on_failure(link.unlink, True)
        point_at(target)

    def remove(self, path: Path) -> None:
        """For good."""
        print_stderr(f"  remove {path}")
        if not self.dry_run and path.exists():
            shutil.rmtree(path) if path.is_dir() else path.unlink()

    @contextmanager
    def all_or_nothing(self) -> Iterator[None]:
        """Undo what was done inside if it fails or is interrupted. Only one runs at a time."""
        import fcntl

        if self.dry_run:
            print_stderr("Nothing is changed. Without --dry-run, this would be done:")
            yield
            return
        if not self.path("/run/systemd/system").is_dir():
            raise InputError("this needs Debian or Raspberry Pi OS, with systemd running")
        if not os.access(self.path("/etc"), os.W_OK):
            raise InputError("this changes the machine: run it with sudo, or try --dry-run")
        with self.path("/run/k9pulse-setup.lock").open("w") as lock, ExitStack() as stack:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError("another setup is running on this machine: wait for it") from None
            stack.callback(os.umask, os.umask(0o022))
            for number in (signal.SIGTERM, signal.SIGHUP):
                stack.callback(signal.signal, number, signal.signal(number, _interrupt))
            try:
                yield
            except BaseException:
                with self._undo:
                    print_stderr("That did not work, so the changes are being undone:")
                raise
            self._undo.pop_all()


def _interrupt(number: int, _: object) -> None:
    if number == signal.SIGHUP:  # the terminal is gone, and printing must not stop the undoing
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    raise KeyboardInterrupt
