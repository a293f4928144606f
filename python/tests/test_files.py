"""Listing and opening files, against the plain files and Biopython."""

import errno
import gzip
import io
import os
from importlib.metadata import version
from pathlib import Path
from random import Random

import pytest
from Bio import SeqIO
from samples import COMMAND, ODD_NAME, fasta_text, letters, run_folcafs

from folcafs import Collection, __version__


def test_the_command_is_native_and_of_the_same_version() -> None:
    with COMMAND.open("rb") as command:
        assert command.read(4) == b"\x7fELF"
    assert run_folcafs("--version").split()[1] == __version__ == version("folcafs")


def test_every_regular_file_is_listed_and_reads_back(genomes: Collection, plain: Path) -> None:
    paths = sorted(path for path in plain.rglob("*") if path.is_file() and not path.is_symlink())
    assert genomes.files() == [str(path.relative_to(plain)) for path in paths]
    for name in genomes.files():
        with genomes.open(name) as file:
            assert file.read() == (plain / name).read_bytes()
    assert genomes.files(Path("drafts/deep")) == ["drafts/deep/ragged.fa"]


def test_seeks_and_reads_are_those_of_a_plain_file(genomes: Collection, plain: Path) -> None:
    random = Random(1)
    with genomes.open("a.fa") as ours, (plain / "a.fa").open("rb") as theirs:
        for _ in range(300):
            whence, low, high = random.choice(
                [(0, 0, 1_600_000), (1, -theirs.tell(), 9000), (2, -1_200_000, 10)]
            )
            offset = random.randint(low, high)
            assert ours.seek(offset, whence) == theirs.seek(offset, whence)
            count = random.choice([0, 1, 1000, 200_000, 1_100_000, -1])
            assert ours.read(count) == theirs.read(count)
            assert ours.readline() == theirs.readline()
            assert ours.tell() == theirs.tell()
        with pytest.raises(OSError, match="before the start"):
            ours.seek(-(10**9), os.SEEK_END)
        assert ours.seek(2**62) == 2**62
        assert ours.read(10) == b""


@pytest.mark.parametrize(("name", "kind"), [("a.fa", "fasta"), ("record.gb", "genbank")])
def test_biopython_parses_text(genomes: Collection, plain: Path, name: str, kind: str) -> None:
    with genomes.open(name, "rt") as file:
        ours = [record.format(kind) for record in SeqIO.parse(file, kind)]
    assert ours
    with (plain / name).open() as file:
        assert ours == [record.format(kind) for record in SeqIO.parse(file, kind)]


def test_text_has_an_encoding_and_newlines(genomes: Collection) -> None:
    with genomes.open(ODD_NAME, "rt") as file:
        assert list(file) == ["naïve\n", "text\n"]
        assert file.name == ODD_NAME
    with genomes.open(ODD_NAME, "rt", encoding="latin-1", newline="") as file:
        assert file.read() == "naÃ¯ve\r\ntext\n"


def test_a_gzip_file_reads_as_its_text_on_request(genomes: Collection, plain: Path) -> None:
    text = (plain / "drafts/b.fa").read_bytes()
    with genomes.open("drafts/b.fa.gz") as file:
        assert gzip.decompress(file.read()) == text
    for name in ("drafts/b.fa.gz", "drafts/b.fa"):
        with genomes.open(name, decompress=True) as file:
            file.seek(1_200_000)
            assert file.read() == text[1_200_000:]


@pytest.mark.parametrize(
    ("name", "exception"),
    [
        ("drafts/missing.fa", FileNotFoundError),
        ("drafts", IsADirectoryError),
        ("a.fa/x", NotADirectoryError),
    ],
)
def test_a_wrong_name_raises_the_usual(genomes: Collection, name: str, exception: type) -> None:
    for method in (genomes.open, genomes.fasta):
        with pytest.raises(exception) as raised:
            method(name)
        assert raised.value.filename.endswith(name)


def test_nothing_writes_or_leaves_the_collection(genomes: Collection) -> None:
    for mode in ("w", "wb", "r+b", "a"):
        with pytest.raises(ValueError, match="only reads"):
            genomes.open("a.fa", mode)
    with genomes.open("a.fa") as file, pytest.raises(io.UnsupportedOperation):
        file.write(b"x")
    with pytest.raises(ValueError, match=r"\.\."):
        genomes.open("../a.fa")


def test_closing_ends_one_object_only(genomes: Collection) -> None:
    file = genomes.open("a.fa")
    genomes.close()
    with pytest.raises(ValueError, match="closed"):
        genomes.files()
    assert file.read(5) == b">chr1"
    file.close()
    with pytest.raises(ValueError, match="closed"):
        file.read()


def test_a_wrong_location_is_named(tmp_path: Path, plain: Path, store: Path) -> None:
    with pytest.raises(FileNotFoundError) as raised:
        Collection(tmp_path / "none.folcapack")
    assert raised.value.filename == str(tmp_path / "none.folcapack")
    for other in (tmp_path, plain / "a.fa"):
        with pytest.raises((OSError, ValueError), match=other.name):
            Collection(other)
    with pytest.raises(ValueError, match="memory"):
        Collection(store, memory=1000)


def test_a_wrong_url_is_named_without_its_secret(url: str) -> None:
    with pytest.raises(FileNotFoundError, match=r"none\.folcapack") as raised:
        Collection(url.replace("lab.", "none.") + "?token=hunter2")
    assert "hunter2" not in str(raised.value)


def test_damage_is_an_os_error_after_the_rows_before_it(tmp_path: Path) -> None:
    backing = tmp_path / "store"
    backing.mkdir()
    (tmp_path / "a.fa").write_bytes(b">a\nCCGATTACACC\n")
    (tmp_path / "b.fa").write_bytes(fasta_text({"b": letters(1, 100_000)}))
    sources = (tmp_path / "a.fa", tmp_path / "b.fa")
    run_folcafs("import", "--parity", 0, "--cache-dir", tmp_path / "cache", *sources, backing)
    with (backing / "b.fa.folca").open("r+b") as stored:
        stored.seek(10_000)
        stored.write(bytes(100))

    genomes = Collection(backing)
    rows = genomes.locate("GATTACA")
    assert next(rows).file == "a.fa"
    with genomes.open("b.fa") as file:
        for read in (file.read, lambda: genomes.fasta("b.fa").fetch("b"), lambda: list(rows)):
            with pytest.raises(OSError, match=r"b\.fa") as raised:
                read()
            assert raised.value.errno == errno.EIO
