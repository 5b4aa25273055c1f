#!/bin/sh
# Builds the fuzzer with clang, libFuzzer, AddressSanitizer and UBSan, and runs its targets.
#
#   tests/fuzz/run.sh DIRECTORY LIMIT [TARGET...]
#
# DIRECTORY gets the build, and for each target a corpus, a log and any input that failed. LIMIT
# is a number of seconds such as 600s, or a number of inputs, which ERASUREFS_TEST_SCALE scales
# (in percent) and which are the same in every run. The long run:
#
#   tests/fuzz/run.sh build-fuzz 600s
set -eu
source=$(cd "$(dirname "$0")/../.." && pwd)
directory=$1 limit=$2
shift 2

if [ ! -e "$directory/build.ninja" ]; then
    CC=clang meson setup "$directory" "$source" -Dtests=true -Doptimization=1 -Db_lundef=false \
        -Db_sanitize=address,undefined -Dc_args='-fsanitize=fuzzer-no-link -fno-sanitize-recover=all'
fi
ninja -C "$directory" tests/fuzz/fuzz
fuzz=$directory/tests/fuzz/fuzz

targets=${*:-$("$fuzz" --list)}
for target in $targets; do
    work=$directory/fuzzing/$target
    case $limit in
    *s) bound=-max_total_time=${limit%s} seed=0 ;;
    *)
        bound=-runs=$((limit * ${ERASUREFS_TEST_SCALE:-100} / 100)) seed=1
        rm -rf "$work"
        ;;
    esac
    mkdir -p "$work/corpus"
    "$fuzz" --sample="$target" >"$work/corpus/sample"
    if ! "$fuzz" --target="$target" "$bound" -seed="$seed" -max_len=9000 -timeout=60 \
        -artifact_prefix="$work/" "$work/corpus" 2>"$work/log"; then
        tail -n 60 "$work/log"
        exit 1
    fi
    echo "$target: $(tail -n 1 "$work/log")"
done
