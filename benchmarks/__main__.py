"""`python -m benchmarks [NAME[.PART] ...]`: each public function of a module is one part."""

import importlib
import inspect
import sys

NAMES = (
    "firmware",
    "files",
    "recordings",
    "study",
    "commands",
    "motion",
    "stride",
    "emotion",
    "finds",
    "cloud",
    "memory",
    "dynamodb",
    "backups",
    "alarms",
    "gateway",
    "radio",
    "strap",
    "track",
    "logbook",
    "series",
    "page",
    "map",
    "log_page",
)

if __name__ == "__main__":
    for asked in sys.argv[1:] or NAMES:
        name, _, only = asked.partition(".")
        module = importlib.import_module(f"benchmarks.{name}")
        for part, work in list(vars(module).items()):
            own = inspect.isfunction(work) and work.__module__ == module.__name__
            if own and not part.startswith("_") and only in ("", part):
                print(f"\n{name}.{part}")
                work()
