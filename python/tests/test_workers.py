"""Threads, forks, pickles and signals."""

import errno
import multiprocessing
import os
import pickle
import shutil
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import islice
from pathlib import Path
from random import Random

import pytest
from samples import LARGE_LENGTH, letters

from folcafs import Collection, Fasta

# Python 3.12 warns of any fork beside a thread, which is the very thing under test.
pytestmark = pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")

# Only a hang takes this many seconds.
PATIENCE = 120


@cache
def large() -> str:
    return letters(7, LARGE_LENGTH)


def check_regions(fasta: Fasta, seed: int) -> bool:
    starts = Random(seed).sample(range(LARGE_LENGTH - 500), 30)
    return all(fasta.fetch("large", at, at + 500) == large()[at : at + 500] for at in starts)


def start_child(check: Callable[[], bool]) -> int:
    child = os.fork()
    if child == 0:
        try:
            signal.alarm(PATIENCE)
            os._exit(0 if check() else 1)
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(2)
    return child


def exit_code(child: int) -> int:
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def thread_names() -> set[str]:
    names = set()
    for task in Path("/proc/self/task").iterdir():
        try:
            names.add((task / "comm").read_text().strip())
        except (FileNotFoundError, ProcessLookupError):
            continue
    return names


def wait_until(condition: Callable[[], bool], seconds: float = PATIENCE) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_threads_share_a_fasta(genomes: Collection) -> None:
    fasta = genomes.fasta("large.fa")
    with ThreadPoolExecutor(8) as threads:
        assert all(threads.map(check_regions, [fasta] * 32, range(32)))


def test_a_fetch_releases_the_gil(store: Path) -> None:
    fasta = Collection(store).fasta("large.fa")
    has_started = threading.Event()
    has_run = []
    other = threading.Thread(target=lambda: has_run.append(has_started.wait()))
    other.start()
    interval = sys.getswitchinterval()
    # Now the other thread runs only if this one lets go.
    sys.setswitchinterval(1000)
    try:
        has_started.set()
        for _ in range(50):
            if not has_run:
                fasta.fetch("large")
        assert has_run
    finally:
        sys.setswitchinterval(interval)
        other.join()


def test_children_and_parent_go_on_with_what_was_open(genomes: Collection, plain: Path) -> None:
    text = (plain / "large.fa").read_bytes()
    fasta = genomes.fasta("large.fa")
    assert fasta.fetch("large", 0, 10) == large()[:10]
    with genomes.open("large.fa") as file:

        def check() -> bool:
            position = file.tell()
            return check_regions(fasta, os.getpid()) and file.read() == text[position:]

        children = []
        for _ in range(4):
            # This leaves threads decoding ahead.
            file.read(2_000_000)
            children.append(start_child(check))
        assert check()
    assert [exit_code(child) for child in children] == [0] * 4


def test_a_fork_ends_the_threads_of_the_library(store: Path) -> None:
    with Collection(store).open("large.fa") as file:
        file.read()
    wait_until(lambda: "decoder" in thread_names())
    assert exit_code(start_child(lambda: True)) == 0
    # Left alone, they would stay for ten seconds.
    wait_until(lambda: "decoder" not in thread_names(), seconds=5)


def test_forks_while_other_threads_read(store: Path) -> None:
    genomes = Collection(store, memory=64 << 20)
    fasta = genomes.fasta("large.fa")
    is_over = threading.Event()

    def read(seed: int) -> None:
        while not is_over.is_set():
            assert check_regions(fasta, seed)
            assert fasta.fetch("large") == large()

    with ThreadPoolExecutor(3) as threads:
        readers = [threads.submit(read, seed) for seed in range(3)]
        try:
            for _ in range(8):
                assert exit_code(start_child(lambda: fasta.fetch("large") == large())) == 0
        finally:
            is_over.set()
    for reader in readers:
        reader.result()


def test_a_search_goes_on_in_both_processes(genomes: Collection) -> None:
    # These are far more rows than a search runs ahead.
    expected = list(genomes.locate("GATTA"))
    rows = genomes.locate("GATTA")
    given = list(islice(rows, 5000))
    child = start_child(lambda: given + list(rows) == expected)
    given += islice(rows, 20_000)
    assert exit_code(start_child(lambda: True)) == 0
    assert given + list(rows) == expected
    assert exit_code(child) == 0


def test_a_search_that_starts_again_notices_a_change(store: Path, tmp_path: Path) -> None:
    backing = shutil.copytree(store, tmp_path / "store", symlinks=True)
    rows = Collection(backing).locate("GATTA")
    next(rows)
    assert exit_code(start_child(lambda: True)) == 0
    (backing / "a.fa.folca").unlink()
    with pytest.raises(OSError, match="changed") as raised:
        list(rows)
    assert raised.value.errno == errno.ESTALE


@pytest.mark.parametrize("method", ["fork", "forkserver", "spawn"])
def test_a_pool_takes_a_fasta(store: Path, method: str) -> None:
    fasta = Collection(store).fasta("large.fa")
    assert check_regions(fasta, 0)
    with multiprocessing.get_context(method).Pool(2) as pool:
        checks = pool.starmap_async(check_regions, [(fasta, seed) for seed in range(8)])
        assert checks.get(PATIENCE) == [True] * 8


def test_everything_pickles(genomes: Collection) -> None:
    row = next(genomes.locate("GATTACA"))
    with genomes.open("drafts/b.fa.gz", decompress=True) as file:
        file.read(1234)
        pickled = pickle.dumps((genomes, genomes.fasta("large.fa"), file, row))
        genomes_copy, fasta_copy, file_copy, row_copy = pickle.loads(pickled)
        with file_copy:
            assert file_copy.read() == file.read()
    assert genomes_copy.files() == genomes.files()
    assert check_regions(fasta_copy, 1)
    assert row_copy == row


def test_a_pickle_outlasts_a_chdir(store: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.chdir(store.parent)
    fasta = Collection(store.name).fasta("large.fa")
    monkeypatch.chdir("/")
    assert check_regions(pickle.loads(pickle.dumps(fasta)), 1)
    assert check_regions(fasta, 1)


def test_ctrl_c_stops_a_search(store: Path) -> None:
    # This finds nothing, and takes seconds for that.
    rows = Collection(store).locate([letters(seed, 64) for seed in range(100, 200)], mismatches=10)
    wait_until(lambda: "locate" not in thread_names())

    def interrupt() -> None:
        wait_until(lambda: "locate" in thread_names())
        os.kill(os.getpid(), signal.SIGINT)

    def handle(*_: object) -> None:
        raise KeyboardInterrupt("during" if "locate" in thread_names() else "after")

    usual_handler = signal.signal(signal.SIGINT, handle)
    interrupter = threading.Thread(target=interrupt)
    interrupter.start()
    try:
        with pytest.raises(KeyboardInterrupt, match="during"):
            next(rows)
    finally:
        interrupter.join()
        signal.signal(signal.SIGINT, usual_handler)
    wait_until(lambda: "locate" not in thread_names())


def test_dropping_a_search_stops_it(store: Path) -> None:
    rows = Collection(store).locate("GAT")
    next(rows)
    assert "locate" in thread_names()
    del rows
    wait_until(lambda: "locate" not in thread_names())
