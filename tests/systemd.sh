#!/usr/bin/env bash
# Runs both units under a real systemd: start, a crash and its restart, and a stop with an open file.
#
#   tests/systemd.sh [BINARY]
#
# Needs root, systemd and a cgroup2 mount. That systemd is process 1 of namespaces of its own, sees the
# machine read-only, loads no units but ours, and ends with this script.
set -euo pipefail

readonly USER_ID=65534
checkout=$(cd "$(dirname "$0")/.." && pwd)

fail() {
    echo "systemd.sh: $*" >&2
    exit 1
}

eventually() {
    local try
    for try in {1..300}; do
        "$@" 2>/dev/null && return
        sleep 0.1
    done
    fail "after $try tries, still not: $*"
}

isolate() {
    local work group machine=
    ((EUID == 0)) || fail "needs root"
    work=$(mktemp -d)
    group=$(findmnt -nft cgroup2 -o TARGET)$(sed -n 's/^0:://p' /proc/self/cgroup)/${work##*/}
    mkdir "$group"
    clean_up() {
        [[ -z $machine ]] || { kill -9 "$machine" && wait "$machine"; } 2>/dev/null || true
        eventually find "$group" -depth -type d -exec rmdir {} +
        rm -rf --one-file-system "$work"
    }
    trap clean_up EXIT
    chmod 755 "$work"
    install "${1:-${CARGO_TARGET_DIR:-$checkout/target}/debug/folcafs}" "$work/folcafs"
    (
        echo 0 >"$group/cgroup.procs"
        FOLCAFS_SYSTEMD_WORK=$work exec unshare --cgroup --net --ipc --uts --mount --pid --fork \
            --kill-child --mount-proc bash "$0"
    ) &
    machine=$!
    while [[ ! -e $work/status ]] && kill -0 "$machine" 2>/dev/null; do sleep 0.1; done
    [[ $(cat "$work/status" 2>/dev/null) == 0 ]] || fail "failed: $(cat "$work/console")"
    echo "systemd.sh: passed"
    exit
}

furnish() {
    local name
    mount --bind "$PWD" "$PWD"
    cd "$PWD"
    mkdir etc etc-work dev units home
    mount -t overlay -o lowerdir=/etc,upperdir=etc,workdir=etc-work none /etc
    mount -t tmpfs none dev
    for name in null zero urandom fuse; do cp -a "/dev/$name" dev/; done
    chmod 666 dev/fuse
    touch console dev/console
    mount --bind console dev/console
    mount --rbind dev /dev
    for name in /run /var/cache /usr/local/bin; do mount -t tmpfs none "$name"; done
    install folcafs /usr/local/bin/
    mount -t sysfs -o ro none /sys
    mount -t cgroup2 none /sys/fs/cgroup
    mount --bind -o ro /proc/sys /proc/sys
    mount -o remount,bind,ro /

    for name in sysinit basic default; do echo '[Unit]' >"units/$name.target"; done
    cp "$checkout/systemd/folcafs@.service" units/
    install -D -m 644 -t home/.config/systemd/user "$checkout/systemd/user/folcafs@.service"
    printf '%s\n' '[Service]' Type=notify "User=$USER_ID" Delegate=yes RuntimeDirectory=session \
        "Environment=HOME=$PWD/home XDG_RUNTIME_DIR=/run/session" \
        'ExecStart=/lib/systemd/systemd --user --unit=basic.target' >units/session.service
    head -c 3000000 /dev/urandom >text
}

# The first argument is where the environment file goes, and the rest runs a command as the unit's user.
check_unit() {
    local directory=$1 as=("${@:2}") place=$PWD/home/${1//\//-} crashed
    local systemctl=("${as[@]}" systemctl ${2:+--user})
    "${as[@]}" mkdir -p "$directory" "$place"/{backing,mount}
    sed "s|^BACKING=.*|BACKING=$place/backing|; s|^MOUNTPOINT=.*|MOUNTPOINT=$place/mount|" \
        "$checkout/systemd/example.env" >"$directory/lab.env"

    "${systemctl[@]}" start folcafs@lab
    mountpoint -q "$place/mount" || fail "ready before the mount is visible"
    "${as[@]}" cp text "$place/mount/closed"

    crashed=$("${systemctl[@]}" show --value -p MainPID folcafs@lab)
    ((crashed > 1)) || fail "the service has no process"
    kill -9 "$crashed"
    eventually test ! -e "/proc/$crashed"
    eventually "${systemctl[@]}" --quiet is-active folcafs@lab
    cmp text "$place/mount/closed"

    # dd keeps the file open, so only the stop can store it.
    (cat text && exec sleep 600) | dd of="$place/mount/open" bs=64K status=none &
    eventually cmp -s text "$place/mount/open"
    "${systemctl[@]}" stop folcafs@lab
    [[ $("${systemctl[@]}" show --value -p Result folcafs@lab) == success ]] || fail "the stop failed"
    if grep -qF " $place/mount " /proc/self/mounts; then fail "still mounted"; fi
    folcafs cat "$place/backing/open.folca" | cmp text
    folcafs fsck "$place/backing"
}

check_units() {
    trap 'echo $? >result && mv result status' EXIT
    eventually systemctl --quiet is-active default.target
    echo user_allow_other >>/etc/fuse.conf
    chown -R "$USER_ID" home
    check_unit /etc/folcafs
    [[ -n $(find /var/cache/folcafs/lab -name '*.dictionary') ]] || fail "no dictionary was saved"
    systemctl start session
    check_unit "$PWD/home/.config/folcafs" env XDG_RUNTIME_DIR=/run/session \
        setpriv --reuid "$USER_ID" --regid "$USER_ID" --clear-groups
}

[[ -n ${FOLCAFS_SYSTEMD_WORK-} ]] || isolate "$@"
cd "$FOLCAFS_SYSTEMD_WORK"
furnish
PATH=/usr/local/bin:$PATH check_units &
exec env -i container=test SYSTEMD_UNIT_PATH="$PWD/units" SYSTEMD_GENERATOR_PATH=/nonexistent \
    /lib/systemd/systemd --log-target=console --default-standard-output=null
