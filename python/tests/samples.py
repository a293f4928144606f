"""The generated files that the tests read."""

import gzip
import os
import subprocess
import sysconfig
from pathlib import Path
from random import Random

from Bio import SeqIO
from Bio.Seq import Seq
from Bio.SeqFeature import SeqFeature, SimpleLocation
from Bio.SeqRecord import SeqRecord

COMMAND = Path(sysconfig.get_path("scripts")) / "folcafs"
ODD_NAME = os.fsdecode(b"odd \xff\xc3\xa9.txt")
# Those that samtools can index.
TIDY_FASTA = ["a.fa", "drafts/b.fa", "drafts/crlf.fa", "proteins.faa"]
LARGE_LENGTH = 24_000_000


def run_folcafs(*arguments: object) -> str:
    command = [COMMAND, *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def letters(seed: int, length: int, alphabet: str = "ACGT") -> str:
    table = bytes(ord(alphabet[byte % len(alphabet)]) for byte in range(256))
    return Random(seed).randbytes(length).translate(table).decode()


def mutated(sequence: str, seed: int) -> str:
    random = Random(seed)
    changed = bytearray(sequence.encode())
    for position in random.sample(range(len(changed)), len(changed) // 500):
        changed[position] = random.choice(b"ACGT")
    return changed.decode()


def fasta_text(records: dict[str, str], width: int = 60, ending: str = "\n") -> bytes:
    lines = []
    for header, sequence in records.items():
        lines.append(f">{header}")
        lines.extend(sequence[start : start + width] for start in range(0, len(sequence), width))
    return (ending.join(lines) + ending).encode()


def write_samples(directory: Path) -> None:
    first = {
        "chr1 the first": letters(1, 1_300_000),
        "chr2": letters(2, 5000).lower() + "N" * 700 + "RYKM" + letters(3, 200_000),
        "HLA-A*01:01": letters(4, 3000),
    }
    relative = {f"contig{n}": mutated(text, n) for n, text in enumerate(first.values())}
    proteins = {f"p{n}": letters(n, 50 + n, "MEFILPQWDKRS") for n in range(200)}
    files = {
        "a.fa": fasta_text(first),
        "drafts/b.fa": fasta_text(relative, 80),
        "drafts/b.fa.gz": gzip.compress(fasta_text(relative, 80)),
        "drafts/crlf.fa": fasta_text({"x": letters(5, 999), "y": letters(6, 140)}, 70, "\r\n"),
        "drafts/deep/ragged.fa": b">r\nACG\nTACGTAC\nGT\n>s\nTT",
        "empty": b"",
        # It is larger than what a reader of a URL fetches at once.
        "large.fa": fasta_text({"large": letters(7, LARGE_LENGTH)}),
        ODD_NAME: "naïve\r\ntext\n".encode(),
        "proteins.faa": fasta_text(proteins),
    }
    for name, content in files.items():
        (directory / name).parent.mkdir(parents=True, exist_ok=True)
        (directory / name).write_bytes(content)
    (directory / "link").symlink_to("a.fa")

    record = SeqRecord(Seq(letters(8, 9000)), id="X1.1", annotations={"molecule_type": "DNA"})
    for start in range(0, 8000, 400):
        qualifiers = {"locus_tag": [f"TAG_{start:05}"]}
        record.features.append(
            SeqFeature(SimpleLocation(start, start + 300), "CDS", "", qualifiers)
        )
    SeqIO.write(record, directory / "record.gb", "genbank")
