#!/usr/bin/env bash
# Installs folcafs outside the checkout as a user would, and then mounts and reads back a genome.
#
#   tests/packages.sh deb [--no-build BINARY]   the Debian package; needs cargo-deb and dpkg
#   tests/packages.sh git                       cargo install --git, of the last commit
#   tests/packages.sh crate                     cargo install, of the output of cargo package
#
# Without a path, --no-build takes the release binary if there is one, and else the debug binary.
# Further arguments of git and crate go to cargo install, such as --debug.
set -euo pipefail

checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
root=$work/root

clean_up() {
    if grep -qF " $work/mount " /proc/self/mounts; then fusermount3 -uz "$work/mount"; fi
    rm -rf --one-file-system "$work"
}
trap clean_up EXIT

fail() {
    echo "packages.sh: $*" >&2
    exit 1
}

mount_and_read_back() {
    local folcafs=$1
    cd "$work"
    mkdir backing mount
    { echo '>genome'; head -c 1500000 /dev/urandom | base64 -w 60 | tr -d = |
        tr 'A-Za-z0-9+/' '[A*16][C*16][G*16][T*16]'; } >genome.fa
    "$folcafs" mount backing mount --cache-dir cache
    cp genome.fa mount/
    "$folcafs" unmount mount
    "$folcafs" mount backing mount --cache-dir cache
    cmp genome.fa mount/genome.fa
    "$folcafs" unmount mount
    (($(stat -c %s backing/genome.fa.folca) * 3 < $(stat -c %s genome.fa))) ||
        fail "the genome was not compressed"
}

in_root() {
    PATH=$PATH:/usr/sbin:/sbin dpkg --root="$root" --log="$work/dpkg.log" --force-not-root "$@"
}

build_deb() {
    if [[ ${1-} != --no-build ]]; then
        cargo deb --locked --output "$work/folcafs.deb"
        return
    fi
    local target=${CARGO_TARGET_DIR:-target}
    local binary=${2:-$target/release/folcafs}
    [[ -n ${2-} || -x $binary ]] || binary=$target/debug/folcafs
    # cargo-deb packs whatever stands where a release build would.
    install -D "$binary" "$work/target/release/folcafs"
    CARGO_TARGET_DIR=$work/target cargo deb --no-build --fast --output "$work/folcafs.deb"
}

check_deb() {
    build_deb "$@"
    [[ $(dpkg-deb --field "$work/folcafs.deb" Depends) == *fuse3* ]] ||
        fail "the package does not depend on fuse3"
    mkdir -p "$root"/var/lib/dpkg/{info,updates}
    touch "$root/var/lib/dpkg/status"
    # This root has a database of its own, which knows none of the machine's packages.
    in_root --force-depends --install "$work/folcafs.deb" >"$work/dpkg.out" 2>&1 ||
        fail "dpkg: $(cat "$work/dpkg.out")"
    local file page
    for file in lib/systemd/{system,user}/folcafs@.service share/doc/folcafs/examples/example.env \
        lib/systemd/{system,user}/folcafs-{scrub,backup}@.{service,timer} \
        share/bash-completion/completions/folcafs share/zsh/vendor-completions/_folcafs \
        share/fish/vendor_completions.d/folcafs.fish; do
        [[ -s $root/usr/$file ]] || fail "the package lacks /usr/$file"
    done
    [[ -x $root/usr/lib/systemd/system-generators/folcafs-generator ]] ||
        fail "the package lacks the generator"
    for page in man/*.1; do
        zcat -f "$root/usr/share/man/man1/${page#man/}"* | cmp - "$page"
    done
    mount_and_read_back "$root/usr/bin/folcafs"
    in_root --purge folcafs >/dev/null
    [[ ! -e $root/usr/bin/folcafs ]] || fail "purging left the binary"
}

cargo_install() {
    cd "$work"
    cargo install --locked --root "$root" "$@"
    mount_and_read_back "$root/bin/folcafs"
}

check_git() {
    cargo_install --git "file://$checkout" --rev "$(git rev-parse HEAD)" folcafs "$@"
}

check_crate() {
    # The install is the build that --no-verify leaves out.
    cargo package --locked --allow-dirty --no-verify --target-dir "$work/target"
    tar -C "$work" -xzf "$work"/target/package/folcafs-*.crate
    cargo_install --path "$work"/folcafs-*/ "$@"
}

case ${1-} in
deb | git | crate)
    cd "$checkout"
    "check_$1" "${@:2}"
    echo "packages.sh: $1 installs, mounts and reads back"
    ;;
*)
    echo "usage: tests/packages.sh deb [--no-build [BINARY]] | git | crate" >&2
    exit 2
    ;;
esac
