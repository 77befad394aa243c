"""The outcome of every packet in a corpus of marginal captures, for one receiver or several.

Usage: python benches/corpus.py target/release/unclip [OTHER...] [--only PATTERN] [--seed N]

Each other receiver is compared with the first, packet by packet. The captures come from the
independent transmitters and channels in $UNCLIP_TEST_DATA/acceptance, but for the native
waveform's frames, which the first receiver's `tx` makes. They are kept in target/corpus.
"""

import argparse
import hashlib
import json
import os
import re
import resource
import shlex
import subprocess
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

sys.path.insert(0, os.path.join(os.environ["UNCLIP_TEST_DATA"], "acceptance"))
import accept
import further
import mixed

import impair

Samples = Any
FRAMES = 40
WIFI = "--waveform wifi --rate 20M"
WIDE = "--waveform wifi --rate 50M --offset=-10M"
NATIVE = "--waveform native256"


def cases(b: Any) -> dict[str, tuple[str, tuple[float, ...], Callable[[float], Samples]]]:
    """For each: the receiver's flags, depths round its limit, and the capture at a depth."""
    air, convert, gain = b.air, impair.convert, further.gain

    def wifi(rate: int = 54, size: int = 1000) -> Samples:
        return b.wifi(rate, FRAMES, size=size, edge=4000)[0]

    def modern(sizes: tuple[int, ...] = (1000,), **options: bool) -> Samples:
        count = FRAMES if len(sizes) == 1 else 8
        return further.modern_frames(b, "ht", 7, sizes, count, **options)[0]

    def native(modulation: str = "qam64", code: str = "none") -> Samples:
        return b.native("native256", modulation, code, FRAMES)[0]

    def rapp(x: Samples, ratio: float) -> Samples:
        return impair.amplify(x, impair.rapp, ratio)

    def limiter(x: Samples, ratio: float, over: int = 4) -> Samples:
        return impair.amplify(x, impair.limiter, ratio, over)

    def dac(x: Samples, ratio: float, over: int) -> Samples:
        y = mixed.converted(x, ratio, over)
        return y / impair.active_rms(y)

    def each(rate: int, size: int, change: Callable[[Samples], Samples]) -> Samples:
        return np.concatenate([further.each(b, rate, size, change)[0] for _ in range(2)])

    def spur(y: Samples, db: float) -> Samples:
        line = mixed.lines(b, len(y), [b.rng.uniform(0.1, 0.3)], [1])
        return (y + gain(db) * line) / np.hypot(1, gain(db))

    def faster(y: Samples, ratio: float) -> Samples:
        return impair.resample(y, int(len(y) * ratio))

    def beside(db: float, is_busy: bool) -> Samples:
        wide = impair.shift(faster(air(wifi(), 32), 2.5), -0.2)
        other = impair.fsk(len(wide), b.rng, 200, 0.0015)
        if is_busy:
            other = faster(np.resize(b.wifi(24, 4, 4000, 0, 0)[0], len(wide) * 2 // 5), 2.5)
        other = impair.shift(np.resize(other, len(wide)), 0.24)
        return (wide + gain(db) * other) / np.hypot(1, gain(db))

    def usrp(ratio: float) -> Samples:
        y = air(wifi(), 32)
        fast = convert(impair.shift(faster(y, 4), 0.03), ratio)
        return impair.resample(impair.shift(fast, -0.03), len(y))

    def wrapped(y: Samples, ratio: float) -> Samples:
        codes = np.round(y.view(float) * 128 * 2**0.5 / ratio).astype(int).astype("i1")
        return codes.astype(float).view(complex) / 32

    def burst(db: float) -> Callable[[Samples], Samples]:
        def add(f: Samples) -> Samples:
            carrier = impair.shift(impair.fsk(len(f), b.rng, 20, 0.008), b.rng.uniform(-0.3, 0.3))
            return f + gain(db) * (np.arange(len(f)) > b.rng.choice([200, 700])) * carrier

        return add

    def impulses(db: float) -> Callable[[Samples], Samples]:
        return lambda f: f + gain(db) * np.isin(np.arange(len(f)), b.rng.integers(400, 1500, 2))

    def highway(speed: float) -> Callable[[Samples], Samples]:
        paths = ((0, 0, 0), (2, -2, 689), (4.33, -5, -492), (7, -7, 886))
        moving = [(late, db, hz * speed / 10e6) for late, db, hz in paths]
        return lambda f: impair.moving(f, b.rng, moving)

    def settling(offset: float) -> Callable[[Samples], Samples]:
        decay = 300
        return lambda f: (
            f * np.exp(2j * np.pi * offset * decay * np.exp(-np.arange(len(f)) / decay))
        )

    def recorded(name: str, ratio: float) -> Samples:
        return impair.adc8(accept.recorded(name)[0], ratio).astype(float).view(complex) / 32

    sixteen = (500,) * 16
    return {
        "noise": (WIFI, (17, 18, 19), lambda snr: air(wifi(), snr)),
        "rapp": (WIFI, (0.35, 0.45, 0.55), lambda r: air(rapp(wifi(), r), 30)),
        "rapp in noise": (WIFI, (18, 19, 20), lambda snr: air(rapp(wifi(), 1.3), snr)),
        "limiter": (WIFI, (0.4, 0.5, 0.6), lambda r: air(limiter(wifi(), r), 30)),
        "rapp, LDPC": (
            WIFI,
            (16.5, 17.5, 18.5),
            lambda snr: air(rapp(modern(ldpc=True), 1.2), snr),
        ),
        "limiter, LDPC": (WIFI, (17, 18, 19), lambda s: air(limiter(modern(ldpc=True), 1.1), s)),
        "rapp, uncoded": (NATIVE, (0.65, 0.75, 0.85), lambda r: air(rapp(native(), r), 33)),
        "light limiter": (NATIVE, (2.2, 2.5), lambda r: air(limiter(native("qam256"), r), 34)),
        "clipper": (WIFI, (0.55, 0.65, 0.75), lambda r: air(limiter(wifi(), r, 1), 30)),
        "clipper, uncoded": (NATIVE, (0.7, 0.8, 0.9), lambda r: air(limiter(native(), r, 1), 32)),
        "soft clipper": (
            NATIVE,
            (0.9, 1.05, 1.2),
            lambda r: air(impair.amplify(native(), impair.saleh, r, 1), 34),
        ),
        "DAC": (WIFI, (1, 1.1, 1.2), lambda r: air(dac(wifi(), r, 1), 32)),
        "DAC at twice the rate": (WIFI, (0.6, 0.75, 0.9), lambda r: air(dac(wifi(), r, 2), 32)),
        "rails": (WIFI, (0.75, 0.85, 1), lambda r: convert(air(wifi(), 32), r, 8)),
        "rails in noise": (WIFI, (19, 20, 21), lambda snr: convert(air(wifi(), snr), 1.3, 8)),
        "rails, uncoded": (NATIVE, (0.85, 1, 1.15), lambda r: convert(air(native(), 34), r)),
        "rails, two antennas": (
            WIFI,
            (0.75, 0.9),
            lambda r: convert(air(modern(stbc=True), 32), r),
        ),
        "rails, recorded": (WIFI, (0.6, 0.7, 0.8), lambda r: recorded("wifi-48", r)),
        "rails, oversampled": (
            "--waveform wifi --rate 40M",
            (0.55, 0.7, 0.85),
            lambda r: convert(faster(air(wifi(), 32), 2), r, 8),
        ),
        "rails, DC filter": (
            WIFI,
            (0.85, 1.1, 2.2),
            lambda r: impair.block_dc(convert(air(wifi(), 28), r), 1e-3),
        ),
        "rails, mixer": (
            WIFI,
            (0.85, 1, 2),
            lambda r: impair.shift(convert(air(wifi(), 30), r), 0.004),
        ),
        "rails and rapp": (WIFI, (0.85, 1, 1.2), lambda r: convert(air(rapp(wifi(), 1.3), 32), r)),
        "filtered": (WIFI, (0.85, 1, 1.15), usrp),
        "resampled": (
            "--waveform wifi --rate 25M",
            (1, 1.2, 1.5),
            lambda r: faster(convert(air(wifi(), 32), r), 1.25),
        ),
        "wrapped": (WIFI, (2.5, 2.9, 3.4), lambda r: wrapped(air(wifi(), 32), r)),
        "wrapped, oversampled": (
            "--waveform wifi --rate 40M",
            (2.2, 2.8, 3.4),
            lambda r: wrapped(faster(air(wifi(), 32), 2), r),
        ),
        "busy neighbour": (WIDE, (0.8, 1, 1.3), lambda r: convert(beside(6, True), r, 8)),
        "narrow neighbour": (WIDE, (0.8, 1, 1.2), lambda r: convert(beside(12, False), r, 8)),
        "weak neighbour": (WIDE, (0.55, 0.65), lambda r: convert(beside(-8, True), r, 8)),
        "aggregates in noise": (
            "--waveform wifi --rate 30M",
            (15.2, 15.7, 16.2),
            lambda snr: convert(impair.noise(faster(modern(sixteen), 1.5), b.rng, snr), 3.2, 8),
        ),
        "aggregates, rails": (WIFI, (0.9, 1.05), lambda r: convert(air(modern(sixteen), 30), r)),
        "aggregates, rapp": (WIFI, (0.45, 0.55), lambda r: air(rapp(modern(sixteen), r), 28)),
        "spur and rails": (WIFI, (0.5, 0.7, 1), lambda r: convert(spur(air(wifi(24), 28), 0), r)),
        "spur and moved rails": (
            WIFI,
            (1, 1.3, 1.6),
            lambda r: impair.block_dc(convert(spur(air(wifi(), 32), 0), r), 1e-4),
        ),
        "spur, filtered": (
            WIFI,
            (0.7, 1, 1.3),
            lambda r: mixed.converted(spur(air(wifi(24), 30), 0), r, 4),
        ),
        "burst": (WIFI, (0, 6, 12), lambda db: air(each(24, 500, burst(db)), 30)),
        "weak burst": (WIFI, (-6, -2, 2), lambda db: air(each(54, 500, burst(db)), 30)),
        "burst and rails": (
            WIFI,
            (1.2, 2),
            lambda r: convert(air(each(24, 500, burst(-5)), 30), r),
        ),
        "impulses": (WIFI, (8, 14, 24), lambda db: air(each(54, 500, impulses(db)), 28)),
        "impulses and rapp": (
            WIFI,
            (10, 20),
            lambda db: air(each(54, 500, lambda f: impulses(db)(rapp(f, 1.3))), 30),
        ),
        "impulses and rails": (
            WIFI,
            (1.2, 1.8, 2.5),
            lambda r: convert(air(each(54, 500, impulses(14)), 30), r),
        ),
        "motion": (WIFI, (1.4, 2.8, 4), lambda v: air(each(24, 500, highway(v)), 25)),
        "motion and rapp": (
            WIFI,
            (0.5, 1),
            lambda v: air(each(24, 500, lambda f: highway(v)(rapp(f, 0.8))), 25),
        ),
        "settling carrier": (WIFI, (3e-3, 6e-3), lambda f: air(each(54, 500, settling(f)), 28)),
    }


def captures(tx: str, seed: int, only: str) -> dict[str, tuple[str, list[Path]]]:
    """The flags and the files of each case. Files that are missing are made."""
    folder = Path("target/corpus").resolve() / str(seed)
    folder.mkdir(parents=True, exist_ok=True)
    bench, found = accept.Bench(tx, seed, folder), {}
    for name, (flags, depths, make) in cases(bench).items():
        if not re.search(only, name):
            continue
        paths = [folder / f"{name} {depth}.cf32" for depth in depths]
        for path, depth in zip(paths, depths, strict=True):
            if not path.exists():
                bench.rng = np.random.default_rng([seed, zlib.crc32(path.name.encode())])
                (make(depth) / 8).astype("<c8").tofile(path)
        found[name] = flags, paths
    return found


def receive(command: str, flags: str, paths: list[Path]) -> tuple[set[bytes], int, float]:
    """The good packets, the count of all that were heard, and the processor's milliseconds."""
    good, heard, before = set(), 0, resource.getrusage(resource.RUSAGE_CHILDREN)
    for path in paths:
        arguments = [*shlex.split(command), "rx", str(path), "--frames", "-", "--threads", "1"]
        lines = subprocess.run([*arguments, *flags.split()], capture_output=True, check=True).stdout
        for record in map(json.loads, lines.splitlines()):
            heard += 1
            if record["ok"]:
                good.add(hashlib.sha1((path.name + record["payload"]).encode()).digest())
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return good, heard, 1e3 * (sum(after[:2]) - sum(before[:2]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("receivers", nargs="+", help="the command of each, quoted")
    parser.add_argument("--only", default="", help="the cases whose names match this")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    corpus = captures(shlex.split(options.receivers[0])[-1], options.seed, options.only)
    totals = np.zeros((len(options.receivers), 4))
    print(f"{'':24} heard" + " |  good gained lost     ms" * len(options.receivers))
    for name, (flags, paths) in corpus.items():
        results = [receive(command, flags, paths) for command in options.receivers]
        first = results[0][0]
        rows = np.array([(len(g), len(g - first), len(first - g), ms) for g, _, ms in results])
        totals += rows
        print(f"{name:24} {results[0][1]:5}{cells(rows)}", flush=True)
    print(f"{'all':30}{cells(totals)}")


def cells(rows: Samples) -> str:
    return "".join(" | {:5.0f} {:6.0f} {:4.0f} {:6.0f}".format(*row) for row in rows)


if __name__ == "__main__":
    main()
