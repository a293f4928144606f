# shellcheck shell=bash
# For the scripts that need GlusterFS.

# shellcheck source=tests/support/isolate.sh
source "${BASH_SOURCE[0]%/*}/isolate.sh"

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
