"""The processor time of `unclip.receive`, beside the command's, on one core.

Usage: python benches/python_receive.py target/release/unclip
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import unclip

RUNS = 5
AIR = {"taps": [1, 0.3j, -0.1], "cfo": 0.001, "snr": 34}
CASES: dict[str, tuple[int, str, dict[str, object]]] = {
    "wifi, 1500 bytes": (3_000_000, "wifi", {"modulation": "qam64", "code": "3/4"}),
    "wifi, 100 bytes": (800_000, "wifi", {"frame_bytes": 100}),
    "native256, overdriven": (
        1_000_000,
        "native256",
        {"modulation": "qam64", "code": "none", "distortion": "rapp"},
    ),
}


def command_seconds(arguments: list[str]) -> float:
    def spent() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before = spent()
    subprocess.run([sys.argv[1], "--quiet", *arguments], check=True, stdout=subprocess.DEVNULL)
    return spent() - before


def main(path: Path) -> None:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    print(f"{'MS/s':22} {'command':>8} {'Python':>8} {'ratio':>6}")
    for name, (size, waveform, link) in CASES.items():
        data = np.random.default_rng(1).bytes(size)
        samples = unclip.transmit(data, repeat=1, waveform=waveform, **AIR, **link)
        samples.tofile(path)
        arguments = ["rx", str(path), "--waveform", waveform, "--threads", "1", "--frames", "-"]
        command = python = float("inf")
        for _ in range(RUNS):
            command = min(command, command_seconds(arguments))
            start = time.process_time()
            unclip.receive(samples, waveform=waveform)
            python = min(python, time.process_time() - start)
        million = len(samples) / 1e6
        print(f"{name:22} {million / command:8.1f} {million / python:8.1f} {command / python:6.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder) / "capture.cf32")
