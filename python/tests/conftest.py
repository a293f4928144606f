"""One generated set of files, as a store, as a pack and as a pack behind a URL."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import pytest
from samples import run_folcafs, write_samples

import folcafs


@pytest.fixture(scope="session")
def plain(tmp_path_factory: pytest.TempPathFactory) -> Path:
    directory = tmp_path_factory.mktemp("plain")
    write_samples(directory)
    return directory


@pytest.fixture(scope="session")
def store(plain: Path, tmp_path_factory: pytest.TempPathFactory) -> Path:
    backing = tmp_path_factory.mktemp("store")
    run_folcafs("import", "--cache-dir", tmp_path_factory.mktemp("cache"), f"{plain}/.", backing)
    return backing


@pytest.fixture(scope="session")
def pack(plain: Path, tmp_path_factory: pytest.TempPathFactory) -> Path:
    path = tmp_path_factory.mktemp("pack") / "lab.folcapack"
    run_folcafs("pack", f"{plain}/.", "-o", path)
    return path


@pytest.fixture(scope="session")
def url(pack: Path) -> Iterator[str]:
    command = [sys.executable, Path(__file__).with_name("range_server.py"), pack]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield f"http://127.0.0.1:{int(server.stdout.readline())}/{pack.name}"
        finally:
            server.terminate()


@pytest.fixture(params=["store", "pack", "url"])
def genomes(request: pytest.FixtureRequest) -> Iterator[folcafs.Collection]:
    with folcafs.Collection(request.getfixturevalue(request.param)) as collection:
        yield collection
