#!/usr/bin/env bash
# Installs folcafs with pip as a user would, and runs the Python example of the README.
#
#   tests/wheel.sh release        checks and installs what python/build-release.sh has built
#   tests/wheel.sh wheel FILE     installs any wheel
#   tests/wheel.sh git [ARG...]   pip install from a git URL, of the last commit
#
# A wheel is installed with no Rust on the path, and as nobody if this runs as root. PYTHON names
# an interpreter that such a user can run (/usr/bin/python3).
set -euo pipefail

checkout=$(cd "$(dirname "$0")/.." && pwd)
python=${PYTHON:-/usr/bin/python3}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
user=()
if ((EUID == 0)); then
    chown nobody "$work"
    user=(setpriv --reuid nobody --regid "$(id -g nobody)" --clear-groups)
fi

fail() {
    echo "wheel.sh: $*" >&2
    exit 1
}

as_user() {
    (cd "$work" && "${user[@]}" env -i HOME="$work" PATH="$work/venv/bin" "$@")
}

check_old_glibc() {
    local wheel=$1 binary=$2 file newest
    python3 -m venv "$work/audit"
    "$work/audit/bin/pip" install --quiet --disable-pip-version-check auditwheel==6.8.2
    "$work/audit/bin/auditwheel" show "$wheel" | tr '\n' ' ' |
        grep -q 'consistent with *the *following *platform *tag: *"manylinux_2_17_' ||
        fail "auditwheel does not find $wheel fit for glibc 2.17"
    [[ $wheel == *-abi3-manylinux*2_17* ]] || fail "$wheel has the wrong tags"
    python3 -m zipfile --extract "$wheel" "$work/unpacked"
    cmp "$binary" "$work"/unpacked/*.data/scripts/folcafs
    for file in "$binary" "$work"/unpacked/folcafs/*.so; do
        newest=$(readelf --version-info "$file" | grep -o 'GLIBC_[0-9.]*' | sort -V | tail -1)
        printf '%s\n' "$newest" GLIBC_2.17 | sort -VC || fail "$file needs $newest"
        [[ $(readelf --sections "$file") != *@(.symtab|.debug_info)* ]] ||
            fail "$file is not stripped"
    done
}

install_wheel() {
    install -m 644 "$1" "$work"
    as_user "$python" -m venv venv
    as_user pip install --quiet --no-index "${1##*/}"
}

install_from_git() {
    "$python" -m venv "$work/venv"
    "$work/venv/bin/pip" install --quiet "$@" \
        "git+file://$checkout@$(git -C "$checkout" rev-parse HEAD)"
}

# The example reads hg38.fa in lab.folcapack, and prints a region and the rows of a search.
run_example() {
    as_user python - <<'END'
import os, random
random.seed(1)
bases = "".join(random.choices("ACGT", k=1_000_000)) + "GCCGTCTGAA" * 100 + "ACGT" * 100
os.mkdir("genomes")
with open("genomes/hg38.fa", "w") as file:
    print(">chr20", *(bases[at : at + 60] for at in range(0, len(bases), 60)), sep="\n", file=file)
END
    [[ $(head -c 4 "$work/venv/bin/folcafs") == $'\x7fELF' ]] || fail "the command is not native"
    as_user folcafs pack genomes/. -o lab.folcapack
    sed -n '/^```python$/,/^```$/{/^```/!p}' "$checkout/README.md" >"$work/example.py"
    [[ -s $work/example.py ]] || fail "the README has no Python example"
    as_user python - <"$work/example.py" >"$work/output"
    grep -qE '^(GCCGTCTGAA)+$' "$work/output" || fail "the example does not print its region"
    grep -q '^hg38.fa chr20 1000000 +$' "$work/output" || fail "the example does not find a match"
}

case ${1-} in
release)
    files=${CARGO_TARGET_DIR:-$checkout/target}/release-files
    check_old_glibc "$files"/*.whl "$files"/*-linux
    install_wheel "$files"/*.whl
    ;;
wheel) install_wheel "$2" ;;
git) install_from_git "${@:2}" ;;
*)
    echo "usage: tests/wheel.sh release | wheel FILE | git [ARG...]" >&2
    exit 2
    ;;
esac
run_example
echo "wheel.sh: it installs, and the example of the README runs"
