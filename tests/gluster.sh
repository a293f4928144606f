#!/usr/bin/env bash
# A store on a real GlusterFS: one writer and one reader, each through a client mount of its own;
# then a brick that fills up, and one that loses power.
#
#   tests/gluster.sh [BINARY]
#
# Needs root and Debian's glusterfs-server, e2fsprogs and xfsprogs.
set -euo pipefail
. "$(dirname "$0")/support/gluster.sh"

# The promise of docs/operations.md, in seconds.
readonly VISIBLE_WITHIN=5

folcafs=$(realpath -e "${1:-${CARGO_TARGET_DIR:-$(dirname "$0")/../target}/debug/folcafs}")
isolate "$folcafs"

# Relatives of one genome, each of three segments, as texts/0 to texts/5.
make_genomes() {
    head -c 2000000 /dev/urandom | base64 -w 60 | tr -d = |
        tr 'A-Za-z0-9+/' '[A*16][C*16][G*16][T*16]' >bases
    local index
    for index in {0..5}; do
        { echo ">genome$index"; sed "$((index + 1))~50s/A/C/" bases; } >"texts/$index"
    done
}

# Waits until a command succeeds, and fails if the last try began later than the promise.
soon() {
    local start=${EPOCHREALTIME/./} waited=0
    until "${@:2}" 2>/dev/null; do
        sleep 0.1
        waited=$(((${EPOCHREALTIME/./} - start) / 1000))
        ((waited < VISIBLE_WITHIN * 1000)) || fail "not within $VISIBLE_WITHIN s: $1"
    done
    echo "ok: $1, after $waited ms"
}

# Whether each byte of `got` stands at the same place in one of the texts given. A read that meets
# an overwrite may be short or mixed, as on any filesystem.
holds_only() {
    local text
    for text in "$@"; do
        { cmp -l got "texts/$text" 2>/dev/null || true; } | awk '{ print $1 }'
    done | sort | uniq -c | awk -v texts=$# '$1 == texts { exit 1 }'
}

# Reads past the page cache until `stop` exists. Only what is being changed may fail to read.
keep_reading() {
    local rounds=0
    until [[ -e stop ]]; do
        dd if=reader/kept.fa of=got bs=1M iflag=direct status=none || fail "kept.fa is unreadable"
        cmp got texts/1 || fail "wrong bytes in a file that nothing changed"
        : >got
        dd if=reader/changing.fa of=got bs=1M iflag=direct status=none 2>/dev/null || true
        holds_only 2 3 4 || fail "wrong bytes in a file that was being overwritten"
        rounds=$((rounds + 1))
    done
    ((rounds > 0)) || fail "the reader never read"
    echo "ok: no wrong bytes in $rounds rounds of reading"
}

# Every entry's size and times, as the server has them.
snapshot() {
    find brick/data/store -printf '%p %s %T@ %C@\n' | sort
}

start_glusterd
mkdir brick writer reader second texts
make_volume brick one two
mkdir one/store
make_genomes
"$folcafs" mount one/store writer
"$folcafs" mount two/store reader --read-only

if "$folcafs" mount two/store second 2>refusal; then fail "a second writer got in"; fi
grep -q 'in use by process [0-9]* on node' refusal || fail "no holder is named: $(cat refusal)"
echo "ok: a second writer is refused: $(cat refusal)"

[[ ! -e reader/source.fa ]] || fail "the store is not empty"
cp texts/0 writer/source.fa
soon "a closed file is seen" cmp -s texts/0 reader/source.fa
cp texts/1 writer/kept.fa
cp texts/2 writer/changing.fa
soon "a file that draws on another is seen" cmp -s texts/1 reader/kept.fa
(($(stat -c %s one/store/kept.fa.folca) * 10 < $(stat -c %s one/store/source.fa.folca))) ||
    fail "the files share nothing"

keep_reading &
reading=$!
for index in 3 4 2 3; do
    cp "texts/$index" writer/changing.fa
    sleep 0.5
    dd if=texts/4 of=writer/changing.fa bs=1M conv=notrunc status=none
    sleep 0.5
done
soon "an overwrite is seen" cmp -s texts/4 reader/changing.fa
rm writer/source.fa
soon "a deletion is seen" test ! -e reader/source.fa
"$folcafs" unmount writer
"$folcafs" gc one/store
sleep 2
touch stop
wait "$reading"
soon "a collected file reads" cmp -s texts/1 reader/kept.fa

"$folcafs" import texts/5 one/store
soon "an imported file is seen" cmp -s texts/5 reader/5
"$folcafs" unmount reader

sleep 2
snapshot >before
"$folcafs" mount two/store reader --read-only
cmp texts/1 reader/kept.fa
cmp texts/4 reader/changing.fa
if touch reader/new 2>/dev/null; then fail "the reader could write"; fi
"$folcafs" unmount reader
snapshot | diff before - || fail "the reader changed the store"
echo "ok: the reader writes nothing"

"$folcafs" fsck two/store
"$folcafs" export two/store exported
cmp texts/1 exported/kept.fa
mkdir small after
mkfs.ext4 -q -b 4096 -I 512 -m 0 small.image 16M >/dev/null
mount -o loop small.image small
make_volume small three
mkdir three/store

# GlusterFS takes writes that it has no room for, and says so at close or fsync.
"$folcafs" mount three/store writer
stored=() refused=0
for index in {1..30}; do
    head -c 600000 /dev/urandom >"texts/noise$index"
    if cp "texts/noise$index" writer 2>/dev/null; then stored+=("noise$index"); else ((++refused)); fi
done
"$folcafs" unmount writer || true
((refused > 0 && ${#stored[@]} > 0)) || fail "the brick took ${#stored[@]} of 30 files"
for name in "${stored[@]}"; do
    "$folcafs" cat "small/data/store/$name.folca" | cmp - "texts/$name" || fail "cp lost $name"
done
echo "ok: on a full brick, the ${#stored[@]} copies that reported no error are whole"

# Its client does not pass syncfs on.
rm -r three/store
has_room() { head -c 1M /dev/zero | dd of=three/room conv=fsync status=none; }
until has_room 2>/dev/null; do ((SECONDS < 300)) || fail "the brick stays full"; sleep 0.5; done
mkdir three/store texts/batch
cp texts/{0,1,2} texts/batch
sync -f small
"$folcafs" import texts/batch three/store
xfs_io -x -c shutdown small
cp small.image after.image
mount -o loop after.image after
for index in 0 1 2; do
    "$folcafs" cat "after/data/store/batch/$index.folca" | cmp - "texts/$index" ||
        fail "a power loss undid an import"
done
echo "ok: an import outlasts a power loss of the brick"
echo "gluster.sh: passed"
