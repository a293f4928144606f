#!/usr/bin/env bash
# Runs the posix suite, and the tests of backups and of the model, on other backing filesystems. A
# test is left out only if the mount has warned that the filesystem lacks what the test needs, or if
# it has users make backing files on sshfs.
#
#   tests/filesystems.sh [--short] [gluster|sshfs|overlay|xfs|btrfs|tmpfs|bindfs|ext4-seconds]...
#
# --short leaves out the slow tests. Needs root, and each filesystem's Debian packages.
set -euo pipefail
. "$(dirname "$0")/support/gluster.sh"

# The tests that need a feature, by the words of its warning.
declare -rA NEEDING=(
    [ACLs]='an_acl_ new_entries_inherit_'
    [O_TMPFILE]='an_unnamed_file_ one_user_cannot_use_up_'
    [RENAME_EXCHANGE]='an_exchange_swaps_'
    ['extended attributes']='extended_attributes_'
    ['special files']='a_device_keeps_ pipes_sockets_ bind_mounts_stay_'
    ['exact times']='times_keep_their_nanoseconds reading_leaves_atime_alone moves_the_ctime_'
    ['symbolic links to any target']='a_symbolic_link_keeps_'
    ['owners and times of symbolic links']='new_entries_belong_'
    ['hard links']='a_new_link_ through_every_name its_other_names hard_links_ by_link_and_unlink
        the_link_count_ serves_closed_sources that_is_given_away the_mode_of_a_source
        stats_counts_for_any_user_'
)
readonly SLOW=(ten_thousand_appends)

if [[ -z ${FOLCAFS_ISOLATED_IN-} ]]; then
    built=$(cd "$(dirname "$0")/.." && cargo test --quiet --no-run --test posix --test safety --message-format json)
    find_built() { grep -o "\"executable\":\"[^\"]*/$1\"" <<<"$built" | cut -d '"' -f 4; }
    POSIX=$(find_built 'posix-[0-9a-f]*') SAFETY=$(find_built 'safety-[0-9a-f]*')
    FOLCAFS_TEST_BINARY=${FOLCAFS_TEST_BINARY:-$(find_built folcafs)}
    export POSIX SAFETY FOLCAFS_TEST_BINARY
fi
isolate "$@"

on_image() {
    truncate -s 1G "$1.image"
    "${@:2}" "$1.image" >/dev/null 2>&1 || fail "cannot run ${*:2}"
    mount -o loop "$1.image" "$1"
}

# Mounts a filesystem on the directory of its name.
mount_filesystem() {
    mkdir "$1" "$1-below"
    # A sync then has nothing else to write.
    mount -t tmpfs -o mode=755 tmpfs "$1-below"
    case $1 in
        gluster) start_glusterd && make_volume gluster-below gluster ;;
        sshfs)
            echo 'exec /usr/lib/openssh/sftp-server' >sftp
            sshfs -o "ssh_command=sh $PWD/sftp,allow_other,default_permissions" "local:$PWD/$1-below" "$1"
            ;;
        overlay)
            mkdir "$1-below"/{lower,upper,work}
            mount -t overlay -o "lowerdir=$1-below/lower,upperdir=$1-below/upper,workdir=$1-below/work" overlay "$1"
            ;;
        xfs | btrfs) on_image "$1" "mkfs.$1" ;;
        ext4-seconds) on_image "$1" mkfs.ext4 -I 128 ;;
        tmpfs) mount -t tmpfs tmpfs "$1" ;;
        bindfs) bindfs "$1-below" "$1" ;;
        *) fail "unknown filesystem: $1" ;;
    esac
}

check() {
    local warnings words name skipped=("${left_out[@]}")
    mount_filesystem "$1"
    mkdir "$1/probed" "$1-shown"
    warnings=$("$FOLCAFS_TEST_BINARY" mount "$1/probed" "$1-shown" 2>&1) || fail "$1: $warnings"
    "$FOLCAFS_TEST_BINARY" unmount "$1-shown"
    echo "== $1${warnings:+$'\n'$warnings}"
    for words in "${!NEEDING[@]}"; do
        [[ $warnings == *"$words"* ]] || continue
        for name in ${NEEDING[$words]}; do skipped+=(--skip "$name"); done
    done
    # Its server makes every file as root, whoever asks.
    [[ $1 != sshfs ]] || skipped+=(--skip grants:: --skip the_helper_is_named_fusermount)
    export FOLCAFS_TEST_BACKING=$PWD/$1
    "$POSIX" --quiet --include-ignored "${skipped[@]}" || failed+=("$1 (posix)")
    "$SAFETY" --quiet "${skipped[@]}" backups:: model:: || failed+=("$1 (safety)")
}

left_out=() failed=()
if [[ ${1-} == --short ]]; then
    shift
    for name in "${SLOW[@]}"; do left_out+=(--skip "$name"); done
fi
(($#)) || set -- gluster sshfs overlay xfs btrfs tmpfs bindfs ext4-seconds
for filesystem; do check "$filesystem"; done
((${#failed[@]} == 0)) || fail "failed on ${failed[*]}"
echo "filesystems.sh: passed on $*"
