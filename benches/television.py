"""How far DVB-T can be pushed before unclip, and GNU Radio, lose one packet in twenty.

Usage: python benches/television.py target/release/unclip

The signal is GNU Radio's: 2k, 64-QAM, rate 2/3, guard 1/8. It needs $UNCLIP_TEST_DATA/acceptance.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from typing import Any

import numpy as np

sys.path.insert(0, os.path.join(os.environ["UNCLIP_TEST_DATA"], "acceptance"))
import accept
import television as tv

import impair


def main(b: Any) -> None:
    x = tv.broadcast(b, tv.SMALL, 1500)[0]

    def count(receive: Callable[[], object], y: Any) -> int:
        b.write("in.cf32", (y / 8).astype("<c8"))
        b.write("out.ts", b"")
        try:
            receive()
        except subprocess.SubprocessError:
            return 0
        data = (b.folder / "out.ts").read_bytes()
        return len(sent.intersection(data[at : at + 188] for at in range(0, len(data), 188)))

    def air(x: Any) -> Any:
        return impair.noise(impair.shift(impair.echoes(x, b.rng), 1.3e-4), b.rng, 32)

    sent = set(map(bytes, np.fromfile(b.folder / "in.ts", "u1").reshape(-1, 188)))
    receivers: dict[str, Callable[[], object]] = {
        "unclip": lambda: b.run("rx", "in.cf32", "--out", "out.ts"),
        "GNU Radio": lambda: tv.gnuradio(b, "receive", "in.cf32", "out.ts", tv.SMALL),
    }
    depths = [3, 2.5, 2.2, 2, 1.8, 1.6, 1.4, 1.2, 1, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4]
    cases: dict[str, tuple[Any, Callable[[float], Any]]] = {
        "SNR in white noise": (
            np.arange(23, 12, -0.5),
            lambda snr: impair.noise(impair.shift(x, 1.3e-4), b.rng, snr),
        ),
        "full scale": (depths, lambda level: impair.convert(air(x), level, 8)),
        "rapp": (depths, lambda ratio: air(impair.amplify(x, impair.rapp, ratio))),
    }
    for name, receive in receivers.items():
        # What a receiver loses while it locks does not count.
        most = count(receive, impair.noise(x, b.rng, 40))
        for case, (values, signal) in cases.items():
            limit = None
            for value in values:
                if count(receive, signal(value)) < 0.95 * most:
                    break
                limit = value
            print(f"{name}, {case}: {limit}", flush=True)


with tempfile.TemporaryDirectory() as folder:
    main(accept.Bench(sys.argv[1], 1, folder))
