#!/bin/bash
# Runs one x86-64 binary on emulated older CPUs. Each must get just the kernels that it can run.
# usage: older_cpus.sh TEST_VECTORS
set -euo pipefail

program=$1

expect_kernels() {
    local found
    found=$(qemu-x86_64 -cpu "$1" "$program" | sed -n 's/^kernel //p' | paste -sd ' ')
    if [ "$found" != "$2" ]; then
        echo "$1 has the kernels \"$found\", not \"$2\"" >&2
        exit 1
    fi
}

expect_kernels qemu64 "scalar"
expect_kernels core2duo "ssse3 scalar"
expect_kernels SandyBridge "ssse3 scalar"
expect_kernels Haswell "avx2 ssse3 scalar"
