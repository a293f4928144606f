#!/usr/bin/env bash
# Runs both units and the documented fstab line under a real systemd: a store that is missing, a
# start, a crash and its restart, a stop with an open file, and a backing disk that comes late.
#
#   tests/systemd.sh [BINARY]
#
# Needs root, systemd, nginx and a cgroup2 mount. That systemd is process 1 of namespaces of its own, sees the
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
    # Copies of the machine's folcafs mounts would keep their daemons from ending.
    umount --all --lazy --types fuse.folcafs
    mkdir etc etc-work dev units generators home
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

    for name in sysinit basic default local-fs; do echo '[Unit]' >"units/$name.target"; done
    printf '%s\n' '[Service]' Type=oneshot 'ExecStart=sleep 0.5' >units/spin-up.service
    cp "$checkout/systemd/folcafs-generator" /lib/systemd/system-generators/systemd-fstab-generator generators/
    : >/etc/fstab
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

    if "${systemctl[@]}" start folcafs@lab 2>/dev/null; then fail "it started with no store"; fi
    [[ -z $(ls -A "$place/backing") ]] || fail "it wrote to a directory that is no store"
    "${as[@]}" folcafs init "$place/backing"
    eventually "${systemctl[@]}" --quiet is-active folcafs@lab
    "${systemctl[@]}" restart folcafs@lab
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

# add_disk NAME OPTIONS: an fstab line for a slow disk at NAME, whose content lies in NAME.disk.
add_disk() {
    mkdir -p "$1" "$1.disk"/{store,mount}
    echo "$PWD/${1// /\\040}.disk $PWD/${1// /\\040} none bind,x-systemd.requires=spin-up.service,$2" >>/etc/fstab
}

stop_disk() {
    systemctl stop "$(systemd-escape --path --suffix=mount "$PWD/$1")"
}

# check_order NAME OPTIONS QUOTE: neither disk is mounted when the service starts.
check_order() {
    local disk="$1 100% \$x" unit=folcafs@$1 quote=$3 stopped
    add_disk "$disk" "$2"
    add_disk "$1-top" nofail
    folcafs init "$disk.disk/store"
    printf '%s\n' BACKING=/overruled " BACKING = $quote$PWD/$disk/store$quote " '# BACKING=/not' \
        "MOUNTPOINT=$PWD/\\" "$1-top/mount" 'OPTIONS="--memory 64M"' >"/etc/folcafs/$1.env"
    systemctl daemon-reload
    for stopped in "$disk" "$1-top"; do
        systemctl start "$unit" || fail "$1: the service did not wait for its disks"
        (cat text && exec sleep 600) | dd of="$1-top/mount/open" bs=64K status=none &
        eventually cmp -s text "$1-top/mount/open"
        stop_disk "$stopped" || fail "$1: the service did not stop before its disk"
        [[ $(systemctl show --value -p ActiveState -p Result "$unit" | sort | xargs) == 'inactive success' ]] ||
            fail "$1: the service did not stop in order"
        folcafs cat "$disk.disk/store/open.folca" | cmp text
        rm "$disk.disk/store/open.folca"
    done
}

check_fstab() {
    local unit
    unit=$(systemd-escape --path --suffix=mount "$PWD/shown")
    add_disk share nofail
    mkdir shown
    sed -n "/^    .* fuse.folcafs /{s|/srv/genomes.store|$PWD/share/store|g; s|/mnt/genomes|$PWD/shown|; p}" \
        "$checkout/docs/operations.md" >>/etc/fstab
    systemctl daemon-reload
    if systemctl start "$unit" 2>/dev/null; then fail "the fstab line mounted with no store"; fi
    [[ -z $(ls -A share.disk/store) ]] || fail "the fstab line made a store"
    stop_disk share
    folcafs import text share.disk/store --cache-dir cache >/dev/null
    systemctl start "$unit" || fail "the fstab line did not wait for its disk"
    cmp text shown/text
    folcafs unmount shown
}

# The documented fstab lines for packs, and the service on a pack behind a URL.
check_packs() {
    local place
    mkdir -p packs/{lab,batches,web,nginx/files}
    folcafs pack text -o packs/lab.folcapack >/dev/null
    echo "$PWD/packs/lab.folcapack" >/etc/folcafs/packs.txt
    sed -n "/^    .* fuse.folcafs /{s|/srv/|$PWD/packs/|g; s|/mnt/|$PWD/packs/|; p}" \
        "$checkout/docs/remote.md" >>/etc/fstab
    cp packs/lab.folcapack packs/nginx/files/
    ip link set lo up
    "$checkout/tests/servers.sh" nginx packs/nginx 8080 8443 2>packs/nginx/log &
    printf '%s\n' BACKING=http://127.0.0.1:8080/lab.folcapack "MOUNTPOINT=$PWD/packs/web" >/etc/folcafs/web.env
    systemctl daemon-reload
    for place in lab batches; do
        systemctl start "$(systemd-escape --path --suffix=mount "$PWD/packs/$place")"
    done
    eventually test -e packs/nginx/nginx.pid
    systemctl start folcafs@web
    for place in lab batches/lab web; do cmp text "packs/$place/text"; done
    systemctl stop folcafs@web
    [[ $(systemctl show --value -p Result folcafs@web) == success ]] || fail "the stop of a pack failed"
}

check_units() {
    trap 'echo $? >result && mv result status' EXIT
    eventually systemctl --quiet is-active default.target
    echo user_allow_other >>/etc/fuse.conf
    chown -R "$USER_ID" home
    check_unit /etc/folcafs
    [[ -n $(find /var/cache/folcafs/lab -name '*.dictionary') ]] || fail "no dictionary was saved"
    check_order optional nofail ''
    check_order automatic noauto,x-systemd.automount '"'
    check_order network nofail,_netdev "'"
    check_fstab
    check_packs
    systemctl start session
    check_unit "$PWD/home/.config/folcafs" env XDG_RUNTIME_DIR=/run/session \
        setpriv --reuid "$USER_ID" --regid "$USER_ID" --clear-groups
}

[[ -n ${FOLCAFS_SYSTEMD_WORK-} ]] || isolate "$@"
cd "$FOLCAFS_SYSTEMD_WORK"
furnish
PATH=/usr/local/bin:$PATH check_units &
exec env -i container=test SYSTEMD_UNIT_PATH="$PWD/units:/run/systemd/generator" \
    SYSTEMD_GENERATOR_PATH="$PWD/generators" \
    /lib/systemd/systemd --log-target=console --default-standard-output=null
