"""A second reader of stores, written from docs/format.md and docs/span-format.md alone.

It shows that those pages suffice, so change it from the pages and never from the Rust source.
It is plain and slow, and trusts whatever passes its checksum.

Read from `store.py` down: it finds files, `container.py` their records, and `span.py` makes a
record's text from `recipe.py`, `literals.py` and the layouts in `fasta.py` and `annotated.py`.
"""
