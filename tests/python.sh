#!/usr/bin/env bash
# Builds and installs the wheel, checks all Python, and runs its tests. Arguments go to pytest.
# The virtual environment lies in the target directory, and the build is cargo's usual one for tests.
set -euo pipefail
cd "$(dirname "$0")/.."

target=$(realpath -m "${CARGO_TARGET_DIR:-target}")
[[ -x $target/python/bin/pip ]] || python3 -m venv "$target/python"
source "$target/python/bin/activate"
export PIP_QUIET=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PYTHONDONTWRITEBYTECODE=1
pip install --requirement tests/requirements.txt

rm -rf "$target/test-wheel"
MATURIN_PEP517_ARGS="--compression-method stored" \
    pip wheel --no-build-isolation --config-settings profile=dev --wheel-dir "$target/test-wheel" .
pip install --force-reinstall "$target"/test-wheel/*.whl

ruff format --check --quiet
ruff check --quiet
mypy
(cd "$target" && python -m mypy.stubtest --concise folcafs._native)
pytest --quiet "$@"
