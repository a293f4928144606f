#!/usr/bin/env bash
# Runs examples/snakemake on generated genomes, and compares its rows with seqkit's. Then checks that
# a second run does nothing, and that one more genome costs one more pack job.
#
#   tests/workflow.sh [BINARY [SNAKEMAKE_FLAG...]]
#
# Needs snakemake and seqkit.
set -euo pipefail

checkout=$(cd "$(dirname "$0")/.." && pwd)
binary=$(realpath "${1:-${CARGO_TARGET_DIR:-$checkout/target}/debug/folcafs}")
flags=("${@:2}")
((${#flags[@]})) || flags=(--cores 2)

fail() {
    echo "workflow.sh: $*" >&2
    exit 1
}

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
mkdir bin genomes
ln -s "$binary" bin/folcafs
export PATH=$work/bin:$PATH XDG_CACHE_HOME=$work/cache

# add_genome NAME SPECIES SEED: genomes of one seed differ in about one base in 500.
add_genome() {
    awk -v name="$1" -v seed="$3" -v own="$(cksum <<<"$1")" 'BEGIN {
        srand(seed)
        for (at = 0; at < 30000; at++) bases[at] = int(rand() * 4)
        srand(own % 100000)
        print ">" name
        for (at = 0; at < 30000; at++) {
            printf "%s", substr("ACGT", (bases[at] + (rand() < 0.002)) % 4 + 1, 1)
            if (at % 60 == 59) print ""
        }
    }' >"genomes/$1 draft.fa"
    printf '%s\t%s\n' "$2" "genomes/$1 draft.fa" >>genomes.tsv
}

run() {
    snakemake --snakefile "$checkout/examples/snakemake/Snakefile" --config batch_size=2 mismatches=1 \
        "${flags[@]}" >log 2>&1 || fail "snakemake failed: $(find log .snakemake -path '*log' -type f -exec cat {} +)"
    seqkit locate -f patterns.fa -m 1 genomes/* | sort >expected
    (($(wc -l <expected) > 20)) || fail "too few matches to tell anything"
    cut -f 1-7 results/matches.tsv | sort | diff expected - || fail "the rows differ from seqkit's"
}

packs_since() {
    find results/packs -name '*.folcapack' -newer "$1" -printf '%f\n' | sort | xargs
}

printf 'species\tpath\n' >genomes.tsv
for name in a b c; do add_genome "$name" 'Neisseria gonorrhoeae' 1; done
add_genome d 'Vibrio sp. 1/2' 2
printf '>uptake\nGCCGTCTG\n>primer\nGATTACAGG\n' >patterns.fa

run
made=$(packs_since patterns.fa)
[[ $made == 'neisseria_gonorrhoeae-0001.folcapack neisseria_gonorrhoeae-0002.folcapack vibrio_sp_1_2-0001.folcapack' ]] ||
    fail "it made $made"
folcafs cat "$(tail -n 1 results/packs.txt)/d draft.fa" | cmp - 'genomes/d draft.fa'

run
grep -q 'Nothing to be done' log || fail "a second run did something: $(cat log)"

add_genome e 'Neisseria gonorrhoeae' 1
run
made=$(packs_since genomes.tsv)
[[ $made == neisseria_gonorrhoeae-0002.folcapack ]] || fail "for one more genome, it made $made"
echo "workflow.sh: passed"
