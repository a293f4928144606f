"""Regions by name, against pysam."""

import shutil
from pathlib import Path
from random import Random

import pysam
import pytest
from samples import TIDY_FASTA

from folcafs import Collection


def with_pysam(path: Path, directory: Path) -> pysam.FastaFile:
    """Opens a copy, since pysam writes an index beside it."""
    return pysam.FastaFile(shutil.copy(path, directory))


@pytest.mark.parametrize("name", [*TIDY_FASTA, "drafts/b.fa.gz"])
def test_regions_are_those_of_pysam(
    genomes: Collection, plain: Path, tmp_path: Path, name: str
) -> None:
    random = Random(1)
    original = plain / name.removesuffix(".gz")
    with genomes.fasta(name) as ours, with_pysam(original, tmp_path) as theirs:
        assert ours.references == list(theirs.references) == list(ours)
        assert ours.lengths == list(theirs.lengths)
        assert len(ours) == ours.nreferences == theirs.nreferences
        for reference in theirs.references:
            assert reference in ours
            assert ours[reference] == theirs[reference]
            assert ours.get_reference_length(reference) == theirs.get_reference_length(reference)
        for _ in range(300):
            reference = random.choice(theirs.references)
            start = random.randrange(theirs.get_reference_length(reference) + 20)
            end = start + random.choice([1, 59, 1000, 140_000])
            for bounds in ((start, end), (start, start), (None, end % 1000)):
                assert ours.fetch(reference, *bounds) == theirs.fetch(reference, *bounds)
            if ":" not in reference:
                region = f"{reference}:{start + 1}-{end}"
                assert ours.fetch(region=region) == theirs.fetch(region=region)


@pytest.mark.parametrize(
    "arguments",
    [
        {"reference": "chr2", "start": 205_000},
        {"reference": "chr2", "start": 900_000},
        {"reference": "chr9"},
        {"reference": "chr9", "start": 1, "end": 5},
        {"reference": "chr1", "start": -1, "end": 5},
        {"reference": "chr1", "start": 9, "end": 5},
        {"reference": "chr1", "start": 1, "end": -5},
        {"region": "chr2"},
        {"region": "chr9:1-5"},
        {"region": "chr1:9-5"},
        {},
    ],
    ids=str,
)
def test_edges_end_as_in_pysam(store: Path, plain: Path, tmp_path: Path, arguments: dict) -> None:
    def outcome(fasta: pysam.FastaFile) -> object:
        try:
            return fasta.fetch(**arguments)
        except (KeyError, ValueError) as error:
            return type(error)

    with with_pysam(plain / "a.fa", tmp_path) as theirs:
        assert outcome(Collection(store).fasta("a.fa")) == outcome(theirs)


def test_it_serves_what_pysam_refuses(genomes: Collection) -> None:
    ragged = genomes.fasta("drafts/deep/ragged.fa")
    assert ragged.lengths == [12, 2]
    assert ragged.fetch("r", 2, 11) == "GTACGTACG"
    fasta = genomes.fasta("a.fa")
    assert fasta.fetch(region="HLA-A*01:01:11-20") == fasta["HLA-A*01:01"][10:20]
    assert fasta.fetch(region="chr2:205001") == fasta["chr2"][205_000:]
    assert fasta.fetch("chr2", 205_000, 10**30) == fasta["chr2"][205_000:]


def test_errors_name_the_file(genomes: Collection) -> None:
    with genomes.fasta("a.fa") as fasta:
        assert "chr9" not in fasta
        with pytest.raises(KeyError, match=r"a\.fa.*chr9"):
            fasta.get_reference_length("chr9")
        with pytest.raises(ValueError, match="either"):
            fasta.fetch("chr1", region="chr2")
    assert fasta.closed
    with pytest.raises(ValueError, match=r"a\.fa.*closed"):
        fasta.fetch("chr1")
    with pytest.raises(OSError, match=r"not FASTA.*record\.gb"):
        genomes.fasta("record.gb")
