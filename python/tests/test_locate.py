"""Searches, against Biopython's parsers and a regular expression."""

import gzip
import re
from pathlib import Path

import pytest
from Bio import SeqIO
from Bio.Seq import reverse_complement

from folcafs import Collection, Match

NUCLEOTIDES = ["a.fa", "drafts/b.fa", "drafts/b.fa.gz", "drafts/crlf.fa", "record.gb"]


def expected_rows(plain: Path, name: str, pattern: str, expression: str) -> list[Match]:
    finder = re.compile(f"(?=({expression}))")
    rows = []
    with (gzip.open if name.endswith(".gz") else open)(plain / name, "rt") as file:
        for record in SeqIO.parse(file, "genbank" if name.endswith(".gb") else "fasta"):
            text = str(record.seq)
            for hit in finder.finditer(text):
                rows.append(Match(name, record.id, *hit.span(1), "+", pattern, hit[1]))
            for hit in finder.finditer(reverse_complement(text)):
                start = len(text) - hit.end(1)
                rows.append(
                    Match(name, record.id, start, start + len(hit[1]), "-", pattern, hit[1])
                )
    return rows


@pytest.mark.parametrize(
    ("pattern", "options", "expression"),
    [
        ("GATTACA", {}, "GATTACA"),
        ("GANTAYA", {"degenerate": True}, "GA[ACGT]TA[CT]A"),
        (
            "GCCGTCTG",
            {"mismatches": 1},
            "|".join(f"{'GCCGTCTG'[:at]}.{'GCCGTCTG'[at + 1 :]}" for at in range(8)),
        ),
    ],
    ids=["exact", "degenerate", "mismatches"],
)
def test_rows_are_all_the_matches(
    genomes: Collection, plain: Path, pattern: str, options: dict, expression: str
) -> None:
    rows = [row for row in genomes.locate(pattern, **options) if row.file in NUCLEOTIDES]
    expected = [
        row for name in NUCLEOTIDES for row in expected_rows(plain, name, pattern, expression)
    ]
    assert len(expected) > 100
    assert sorted(rows) == sorted(expected)


def test_a_row_can_be_fetched(genomes: Collection) -> None:
    fasta = genomes.fasta("a.fa")
    masked = fasta.fetch("chr2", 100, 130)
    patterns = {"masked": masked.upper(), "turned": reverse_complement(fasta["chr1"][70:100])}

    def found(**options: bool) -> list[tuple[str, str, str]]:
        return [
            (row.pattern, row.strand, fasta.fetch(row.reference, row.start, row.end))
            for row in genomes.locate(patterns, **options)
            if row.file == "a.fa"
        ]

    turned = ("turned", "-", fasta["chr1"][70:100])
    assert found() == [turned]
    assert found(ignore_case=True) == [turned, ("masked", "+", masked)]
    assert found(only_positive_strand=True) == []


def test_several_patterns_name_themselves(store: Path) -> None:
    patterns = {"GATTACAGA", "CCATTGACA"}
    assert {row.pattern for row in Collection(store).locate(patterns, threads=1)} == patterns


@pytest.mark.parametrize(
    ("patterns", "options"),
    [
        ("AC GT", {}),
        ("", {}),
        ([], {}),
        ("ACGT", {"mismatches": -1}),
        ("ACGTN", {"mismatches": 1, "degenerate": True}),
    ],
)
def test_a_wrong_query_fails_at_the_call(store: Path, patterns: object, options: dict) -> None:
    with pytest.raises(ValueError, match=r"pattern|mismatch"):
        Collection(store).locate(patterns, **options)
