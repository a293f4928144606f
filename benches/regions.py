"""Times random regions from Python, beside pysam on a bgzip file. Prints Markdown.

    python benches/regions.py DIR...

The files of each directory are joined into one. It needs pysam, and folcafs as pip installs it.
BENCH_ROUNDS sets the number of timings behind each median (5).
"""

from __future__ import annotations

import os
import shutil
import statistics
import subprocess
import sys
import sysconfig
import tempfile
import time
from pathlib import Path
from random import Random
from typing import Callable

import pysam

import folcafs

REGIONS = 5000
LENGTH = 1000
COMMAND = Path(sysconfig.get_path("scripts")) / "folcafs"

Region = tuple[str, int, int]


def join(directory: Path, joined: Path) -> None:
    with joined.open("wb") as output:
        for path in sorted(directory.iterdir()):
            with path.open("rb") as file:
                shutil.copyfileobj(file, output)


def random_regions(bgzip: str) -> list[Region]:
    """Also makes pysam's indexes, so that they are no part of its time."""
    with pysam.FastaFile(bgzip) as fasta:
        records = [record for record in zip(fasta.references, fasta.lengths) if record[1] > LENGTH]
    random = Random(1)
    regions = []
    for name, length in random.choices(records, k=REGIONS):
        start = random.randrange(length - LENGTH)
        regions.append((name, start, start + LENGTH))
    return regions


def timed(
    open_fasta: Callable[[], folcafs.Fasta | pysam.FastaFile], regions: list[Region]
) -> tuple[float, list[str]]:
    """Regions a second, from opening the file to closing it, and the sequences."""
    start = time.perf_counter()
    with open_fasta() as fasta:
        sequences = [fasta.fetch(*region) for region in regions]
    return len(regions) / (time.perf_counter() - start), sequences


def compare(directory: Path, work: Path) -> None:
    joined = work / "joined.fa"
    bgzip = f"{joined}.gz"
    store = work / "store"
    join(directory, joined)
    pysam.tabix_compress(str(joined), bgzip)
    store.mkdir()
    subprocess.run(
        [COMMAND, "import", "--cache-dir", work / "cache", joined, store],
        check=True,
        stdout=sys.stderr,
    )
    joined.unlink()
    regions = random_regions(bgzip)
    os.sync()

    our_rates = []
    their_rates = []
    for _ in range(int(os.environ.get("BENCH_ROUNDS", "5"))):
        our_rate, ours = timed(lambda: folcafs.Collection(store).fasta(joined.name), regions)
        their_rate, theirs = timed(lambda: pysam.FastaFile(bgzip), regions)
        if ours != theirs:
            raise SystemExit(f"{directory}: the sequences differ from pysam's")
        our_rates.append(our_rate)
        their_rates.append(their_rate)
    rate = statistics.median(our_rates)
    peer = statistics.median(their_rates)
    print(f"| {directory.name} | {rate:,.0f} | {peer:,.0f} | {rate / peer:.2f} |")


def main() -> None:
    if len(sys.argv) < 2:
        raise SystemExit(__doc__)
    print("| Regions a second | folcafs | pysam on bgzip | Ratio |\n|---|--:|--:|--:|")
    for directory in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as work:
            compare(Path(directory), Path(work))


if __name__ == "__main__":
    main()
