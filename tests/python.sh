#!/usr/bin/env bash
# Checks all Python and runs its tests, in a virtual environment under the target directory.
# Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."

environment=${CARGO_TARGET_DIR:-target}/python
[[ -x $environment/bin/pip ]] || python3 -m venv "$environment"
source "$environment/bin/activate"
pip install --quiet --disable-pip-version-check --requirement tests/requirements.txt

export PYTHONDONTWRITEBYTECODE=1
ruff format --check --quiet
ruff check --quiet
mypy
pytest --quiet "$@"
