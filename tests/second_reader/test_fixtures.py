"""The second reader gives the recorded text of every store in tests/fixtures/."""

import hashlib
from pathlib import Path

import pytest

from .container import NEWEST_VERSION
from .notation import FormatError
from .store import Store

FIXTURES = Path(__file__).parent.parent / "fixtures"
STORES = sorted(path.name for path in FIXTURES.glob("version-*") if path.is_dir())


def digests(store: str) -> dict[str, str]:
    lines = (FIXTURES / f"{store}.sha256").read_text().splitlines()
    return {name: digest for digest, name in (line.split("  ", 1) for line in lines)}


def has_span_records(name: str) -> bool:
    """Deflate streams and the paper's methods are specified on other pages."""
    return not name.startswith("methods/") and not name.endswith((".gz", ".tar", ".zip"))


SPAN_FILES = [
    (store, name) for store in STORES for name in digests(store) if has_span_records(name)
]


def test_the_released_versions_have_fixtures() -> None:
    assert {"version-1", "version-2", "version-3"} <= set(STORES)


@pytest.mark.parametrize("store", STORES)
def test_the_names_are_the_recorded_ones(store: str) -> None:
    assert Store(FIXTURES / store).files().keys() == digests(store).keys()


@pytest.mark.parametrize(("store", "name"), SPAN_FILES, ids=lambda value: value[:40])
def test_a_file_has_its_recorded_digest(store: str, name: str) -> None:
    reader = Store(FIXTURES / store)
    text = reader.read(reader.files()[name])
    assert hashlib.sha256(text).hexdigest() == digests(store)[name]


def test_a_later_version_is_refused(tmp_path: Path) -> None:
    container = bytearray((FIXTURES / "version-2/x.folca").read_bytes())
    container[6] = NEWEST_VERSION + 1
    (tmp_path / "x.folca").write_bytes(container)
    with pytest.raises(FormatError, match="version"):
        Store(tmp_path).read(tmp_path / "x.folca")
