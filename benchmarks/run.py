"""Every benchmark, one after the other. Run it on an otherwise idle machine."""

import subprocess
import sys
from pathlib import Path

SCRIPTS = [
    "against_loops",
    "against_release",
    "engine",
    "scaling",
    "thresholds",
    "request_queue",
    "queue_hospitals",
    "triage",
    "appointments",
    "allocation",
    "case_logs",
]

if __name__ == "__main__":
    for name in sys.argv[1:] or SCRIPTS:
        print(f"\n== {name}", flush=True)
        subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py")], check=True)
