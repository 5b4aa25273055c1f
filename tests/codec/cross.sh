#!/bin/bash
# Cross-compiles the codec and runs its tests under qemu-user.
# usage: cross.sh SOURCE_DIR aarch64|ppc64le
set -euo pipefail

source_dir=$1
case $2 in
aarch64) triplet=aarch64-linux-gnu family=aarch64 cpu=cortex-a53 kernel=neon ;;
ppc64le) triplet=powerpc64le-linux-gnu family=ppc64 cpu=power8 kernel=power8 ;;
*) echo "no such architecture: $2" >&2 && exit 2 ;;
esac
qemu="qemu-$2"
tests=$source_dir/tests/codec
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

cat >"$scratch/cross.ini" <<END
[binaries]
c = '$triplet-gcc'
ar = '$triplet-ar'
strip = '$triplet-strip'

[host_machine]
system = 'linux'
cpu_family = '$family'
cpu = '$cpu'
endian = 'little'
END
meson setup "$scratch/build" "$source_dir" --cross-file "$scratch/cross.ini" \
    -Dcodec_only=true -Dwerror=true
ninja -C "$scratch/build"

# xxhash.h is portable, but the rest of the host's include directory is not.
cp "$(pkg-config --variable=includedir libxxhash)/xxhash.h" "$scratch"
for name in vectors kernels recovery large interface; do
    "$triplet-gcc" -std=gnu11 -O2 -static -pthread -I"$source_dir/codec" -I"$tests/cross" \
        -I"$scratch" "$tests/test_$name.c" "$tests/stripe.c" "$scratch/build/codec/libefcodec.a" \
        -o "$scratch/test"
    "$qemu" -cpu "$cpu" "$scratch/test" | tee -a "$scratch/output"
done
grep -qx "kernel $kernel" "$scratch/output"
