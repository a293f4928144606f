# shellcheck shell=bash
# For scripts that start servers. Such a script runs in namespaces of its own, with no network but the
# loopback, so that every process, mount and loop device ends with it.

fail() {
    echo "${0##*/}: $*" >&2
    exit 1
}

# Runs the script again in those namespaces, with these arguments, and returns only in there, in an
# empty directory.
isolate() {
    if [[ -n ${FOLCAFS_ISOLATED_IN-} ]]; then
        cd "$FOLCAFS_ISOLATED_IN" || exit
        export XDG_CACHE_HOME=$PWD/cache
        # Copies of the machine's folcafs mounts would keep their daemons from ending.
        umount --all --lazy --types fuse.folcafs
        return
    fi
    ((EUID == 0)) || fail "needs root"
    FOLCAFS_ISOLATED_IN=$(mktemp -d)
    export FOLCAFS_ISOLATED_IN
    trap 'rm -rf --one-file-system "$FOLCAFS_ISOLATED_IN"' EXIT
    chmod 755 "$FOLCAFS_ISOLATED_IN"
    unshare --net --mount --uts --pid --fork --kill-child --mount-proc bash "$0" "$@"
    exit
}
