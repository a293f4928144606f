# shellcheck shell=bash
# For the scripts that need GlusterFS. It runs in namespaces of its own, with no network but the
# loopback, so that every process, mount and loop device ends with the script.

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

start_glusterd() {
    command -v glusterd >/dev/null || fail "needs glusterfs-server"
    ip link set lo up
    hostname node
    printf '127.0.0.1 localhost\n127.0.1.1 node\n' >hosts
    mount --bind hosts /etc/hosts
    local directory
    for directory in /run /var/lib/glusterd /var/log/glusterfs; do
        mount -t tmpfs tmpfs "$directory"
    done
    glusterd
}

# make_volume NAME MOUNTPOINT...: one brick in the directory NAME, and a client at each mountpoint.
make_volume() {
    gluster --mode=script volume create "$1" "node:$PWD/$1/data" force >/dev/null
    gluster --mode=script volume start "$1" >/dev/null
    local client
    for client in "${@:2}"; do
        mkdir -p "$client"
        glusterfs --volfile-server=node --volfile-id="$1" "$PWD/$client"
    done
}
