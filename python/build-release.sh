#!/usr/bin/env bash
# Builds the wheel and the plain binary for glibc 2.17 or later, stripped, in target/release-files.
# Needs Rust and Python 3.11. It fetches zig and maturin from PyPI, and publishes nothing.
# tests/wheel.sh checks the result.
set -euo pipefail
cd "$(dirname "$0")/.."

target=$(realpath -m "${CARGO_TARGET_DIR:-target}")
tools=$target/release-tools
output=$target/release-files
machine=$(uname -m)
triple=$machine-unknown-linux-gnu

[[ -x $tools/bin/pip ]] || python3 -m venv "$tools"
source "$tools/bin/activate"
pip install --quiet --disable-pip-version-check maturin==1.16.0 ziglang==0.17.1

# zig compiles the C of the dependencies and links, against the symbols of the old glibc. maturin's
# own --zig would cover the module alone, but its wrapper makes zig take rustc's flags.
cat >"$tools/bin/zig-cc" <<END
#!/bin/sh
exec maturin zig cc -- -target $machine-linux-gnu.2.17 "\$@"
END
chmod +x "$tools/bin/zig-cc"
variable=${triple//-/_}
export "CC_$variable=$tools/bin/zig-cc" "CARGO_TARGET_${variable^^}_LINKER=$tools/bin/zig-cc"
export CARGO_BUILD_TARGET=$triple

rm -rf "$output"
MATURIN_PEP517_ARGS="--compatibility manylinux_2_17 --auditwheel check" \
    pip wheel --disable-pip-version-check --no-build-isolation --wheel-dir "$output" .
version=$(basename "$output"/*.whl | cut -d- -f2)
install "$target/$triple/dist/folcafs" "$output/folcafs-$version-$machine-linux"
ls -l "$output"
