"""Run an installed `k9pulse demo`, see its page and three live dogs, and stop it with Ctrl-C."""

import signal
import subprocess
import sys
import time

import httpx

from k9pulse.flashing import main_file


def watch(command: str) -> None:
    assert main_file().is_file(), "the firmware's main.py is not installed"
    with subprocess.Popen([command, "demo", "--port", "0"], stdout=subprocess.PIPE) as demo:
        try:
            assert demo.stdout
            link = next(line for line in demo.stdout if b"#token=" in line).decode().strip()
            url, token = link.split("#token=")
            client = httpx.Client(base_url=url, trust_env=False, timeout=30)
            client.headers["Authorization"] = f"Bearer {token}"
            for path in ("/", "/web/main.js", "/web/vendor/uPlot.iife.min.js"):
                client.get(path).raise_for_status()
            deadline, live = time.monotonic() + 90, []
            while len(live) < 3:
                assert time.monotonic() < deadline, "three dogs did not come to life"
                time.sleep(0.5)
                dogs = [dog for dog in client.get("/v1/dogs").json()["items"] if dog["vitals"]]
                live = [dog for dog in dogs if dog["age_ms"] < 5000 and dog["vitals"]["hr_bpm"]]
        finally:
            demo.send_signal(signal.SIGINT)
        assert demo.wait(30) == 0, "the demo did not stop cleanly"
    print("the installed demo works")


if __name__ == "__main__":
    watch(sys.argv[1])
