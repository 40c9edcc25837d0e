"""Damages sample files at random and reads them. Any failure other than a `FormatError` is a fault.

A long run: python tests/support/fuzzing.py xdsl --seconds 600 [--also FOLDER]
"""

import argparse
import contextlib
import itertools
import random
import re
import shutil
import tempfile
import time
import traceback
import warnings
from pathlib import Path

import idsolve

SAMPLES = Path(__file__).resolve().parents[1] / "samples"
PATTERNS = {
    "bifxml": ["*.bifxml", "*.xml"],
    "jgum": ["*.jgum"],
    "json": ["diagram*.json"],
    "net": ["*.net"],
    "pgmx": ["*.pgmx"],
    "pomdp": ["*.pomdp", "*.POMDP", "*.mdp"],
    "uai": ["*.uai"],
    "xdsl": ["*.xdsl"],
}
ODDITIES = [
    *b"0 1 2 -1 0.5 1e308 -1e999 1e-320 nan inf 99999999999999999999 1000000000".split(),
    *b"1,000 0,5 1/0 50% 1_0".split(),
    *b"* : ; ( ) [ ] { } < > / | = % # \\ \" ' , [] {} null true &amp; &x; &#0; <!-- ]]> \\ud800".split(),
    *(b"", b" ", b"\n", b"\r", b"\0", b"\xff", b"\xef\xbb\xbf", "é²٣".encode(), b"9" * 5000, b"(" * 300),
]
PIECES = [
    rb"[\w.+-]+",
    rb"[-\d.]+",
    rb"[^\n]*\n",
    rb"<[^<>]*>",
    rb'"[^"]*"',
    rb"(?s)<(\w+)[ >].*?</\1>",
    rb"\S",
]


def damaged(content, rng):
    """Words, numbers, lines, tags and elements: dropped, doubled, swapped or replaced."""
    for _ in range(rng.choice([1, 1, 1, 2, 3, 6])):
        found = list(re.compile(rng.choice(PIECES)).finditer(content, rng.choice([0, rng.randint(0, 200)])))
        if not found:
            continue
        piece, other = rng.choice(found), rng.choice(found)[0]
        odd = rng.choice(ODDITIES)
        new = rng.choice([b"", other, other, other, odd, odd, piece[0] + b" " + other, piece[0] + odd])
        content = content[: piece.start()] + new + (content[piece.end() :] if rng.random() < 0.98 else b"")
    return content


def samples(kind, folder=SAMPLES):
    return sorted(p for pattern in PATTERNS[kind] for p in folder.rglob(pattern) if p.stat().st_size < 10_000)


def attempt(originals, seed, folder):
    """Whether a damaged copy of one of the files still reads."""
    rng = random.Random(seed)
    original = rng.choice(originals)
    parts = [original.with_suffix(s) for s in (".id", ".pvo")] if original.suffix == ".uai" else []
    copies = [Path(shutil.copyfile(part, folder / f"case{part.suffix}")) for part in [original, *parts]]
    victim = rng.choice(copies)
    victim.write_bytes(damaged(victim.read_bytes(), rng))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", idsolve.IdsolveWarning)
        try:
            idsolve.read(copies[0], horizon=2, rescale=seed % 5 == 0)
        except idsolve.FormatError as error:
            assert str(error).startswith(f"{copies[0]}: ")
            return False
    return True


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=PATTERNS)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--also", type=Path, help="a folder with more files to start from")
    args = parser.parse_args()
    originals = samples(args.kind) + (samples(args.kind, args.also) if args.also else [])
    start, accepted, faults = time.monotonic(), 0, 0
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(KeyboardInterrupt):
        for seed in itertools.count(args.seed):
            try:
                accepted += attempt(originals, seed, Path(folder))
            except Exception:
                faults += 1
                print(f"seed {seed}: {traceback.format_exc(limit=-3)}", flush=True)
            if time.monotonic() - start > args.seconds:
                break
    print(
        f"{args.kind}: {seed + 1 - args.seed} inputs in {time.monotonic() - start:.0f} s "
        f"({time.process_time():.0f} s of CPU), {accepted} read, {faults} faults"
    )
    return int(faults > 0)


if __name__ == "__main__":
    raise SystemExit(main())
