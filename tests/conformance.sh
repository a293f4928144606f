#!/usr/bin/env bash
# Runs pjdfstest, fsx, fio and stress-ng through a real mount, and installs those that are missing.
set -euo pipefail

usage() {
    echo "usage: $0 [--short] FOLCAFS [pjdfstest|fsx|fio|stress-ng]..." >&2
    exit 2
}

fail() {
    echo "conformance: $*" >&2
    exit 1
}

fsx_operations=100000 fio_size=64M stress_seconds=20 workers=4
binary='' suites=()
for argument; do
    case $argument in
        --short) fsx_operations=1500 fio_size=4M stress_seconds=1 workers=2 ;;
        pjdfstest | fsx | fio | stress-ng) suites+=("$argument") ;;
        -*) usage ;;
        *) [[ -z $binary && -x $argument ]] || usage; binary=$(realpath "$argument") ;;
    esac
done
[[ $binary ]] || usage
((${#suites[@]})) || suites=(pjdfstest fsx fio stress-ng)
((EUID == 0)) || fail "needs root, to install packages and to act as other users"
PATH=$PATH:${CARGO_HOME:-$HOME/.cargo}/bin

install_packages() {
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -qq -y "$@"
}

install_tool() {
    case $1 in
        pjdfstest)
            [[ -e /usr/include/sys/acl.h ]] || install_packages libacl1-dev
            cargo install --debug --locked pjdfstest --version 0.2.2
            ;;
        fsx) cargo install --debug --locked fsx --version 0.3.2 ;;
        *) install_packages "$1" ;;
    esac
}

top=$(mktemp -d -t folcafs-conformance-XXXXXX)
backing=$top/backing mount=$top/mount daemon=''

clean_up() {
    local status=$?
    if [[ $daemon ]]; then
        kill -KILL "$daemon" 2>/dev/null || true
        wait "$daemon" 2>/dev/null || true
        umount --lazy "$mount" 2>/dev/null || true
    fi
    if ((status == 0)); then
        rm -rf --one-file-system "$top"
    else
        echo "conformance: the store and the logs are kept in $top" >&2
    fi
}
trap clean_up EXIT
trap 'exit 130' INT TERM
chmod 755 "$top"
mkdir -m 755 "$backing" "$mount" "$top/plain"
cd "$top"

mount_store() {
    "$binary" mount "$backing" "$mount" --foreground --cache-dir "$top/cache" \
        -o allow_other,dev,suid 2>>daemon.log &
    daemon=$!
    until mountpoint -q "$mount"; do
        kill -0 "$daemon" 2>/dev/null || fail "cannot mount: $(<daemon.log)"
        sleep 0.05
    done
}

unmount_store() {
    "$binary" unmount "$mount"
    wait "$daemon" || fail "the daemon failed: $(tail daemon.log)"
    daemon=''
}

# Runs a command, and shows the end of its output only if it fails.
quietly() {
    "$@" >output.log 2>&1 || fail "$* failed:"$'\n'"$(tail -n 40 output.log)"
}

# Prints the names of the cases that pass in a directory.
pjdfstest_passes() {
    local log
    log=pjdfstest-$(basename "$1").log
    # Some cases may fail on any filesystem, so the summary tells whether it ran.
    NO_COLOR=1 pjdfstest -c pjdfstest.toml -p "$1" -s /dev/shm >"$log" 2>&1 || true
    grep -q '^Summary' "$log" || fail "pjdfstest did not finish: $(tail "$log")"
    awk 'NF == 2 && $2 == "ok" { print $1 }' "$log" | sort
}

run_pjdfstest() {
    # It only takes on the ids of its two users, so those of every system will do.
    cat >pjdfstest.toml <<END
[features]
posix_fallocate = {}
rename_ctime = {}
utime_now = {}
utimensat = {}
[settings]
naptime = 0.02
[dummy_auth]
entries = [["nobody", "$(id -gn nobody)"], ["daemon", "$(id -gn daemon)"]]
END
    pjdfstest_passes "$top/plain" >expected
    pjdfstest_passes "$mount" >passed
    [[ -s expected ]] || fail "pjdfstest passes nothing on the backing filesystem"
    # It skips this one, as FUSE has no way to tell pathconf the limit on links.
    comm -23 expected passed | sed '/^link::link_count_max$/d' >missing
    [[ ! -s missing ]] || fail "these pass only on the backing filesystem:"$'\n'"$(<missing)"
    echo "pjdfstest: $(wc -l <passed) cases pass, and $(wc -l <expected) on the backing filesystem"
}

run_fsx() {
    {
        printf 'flen = %d\n[opsize]\nmax = %d\n[weights]\n' $((5 << 20)) $((256 << 10))
        printf '%s = 10\n' read write mapread mapwrite
        printf '%s = 2\n' truncate close_open invalidate fsync fdatasync posix_fallocate \
            punch_hole sendfile posix_fadvise copy_file_range
    } >fsx.toml
    local seed=${FSX_SEED:-$RANDOM}
    quietly fsx -f fsx.toml -N "$fsx_operations" -S "$seed" -P "$top" "$mount/fsx"
    echo "fsx: $fsx_operations operations pass, with FSX_SEED=$seed"
}

run_fio() {
    cat >jobs.fio <<END
[global]
directory=$mount
size=$fio_size
numjobs=$workers
verify=crc32c
verify_fatal=1
[sequential]
rw=write
bs=128k
[random]
rw=randwrite
bs=32k
fsync=64
[direct]
rw=randwrite
bs=64k
direct=1
[mapped]
rw=randwrite
bs=64k
ioengine=mmap
[one-file]
filename=shared
rw=randwrite
bs=64k
offset_increment=$fio_size
END
    quietly fio jobs.fio
    # Without a remount, the page cache would answer.
    unmount_store
    mount_store
    quietly fio --verify_only jobs.fio
    echo "fio: $((5 * workers)) writers of $fio_size verify, before and after a remount"
}

run_stress-ng() {
    # Those of its filesystem class that work on the files of a directory.
    local stressor stressors=(
        access chdir chmod chown copy-file dentry dir dirdeep dirmany fallocate fcntl filename flock
        fpunch fsize hdd iomix lease link locka lockf lockofd mknod rename symlink sync-file touch
        utime xattr
    )
    for stressor in "${stressors[@]}"; do
        quietly stress-ng "--$stressor" "$workers" --timeout "$stress_seconds" --verify \
            --temp-path "$mount" --copy-file-bytes 128M --fallocate-bytes 16M --hdd-bytes 16M \
            --iomix-bytes 16M --sync-file-bytes 16M --chdir-dirs 256 --dirdeep-inodes 2000
        # It reports some failed checks without failing.
        ! grep ' fail: ' output.log || fail "stress-ng --$stressor failed a check"
    done
    echo "stress-ng: ${#stressors[@]} stressors pass, with $workers workers each"
}

for suite in "${suites[@]}"; do
    command -v "$suite" >/dev/null || install_tool "$suite"
    mount_store
    "run_$suite"
    unmount_store
    ! grep panicked daemon.log || fail "the daemon panicked"
    quietly "$binary" fsck "$backing"
done
echo "conformance: all passed in $SECONDS s"
