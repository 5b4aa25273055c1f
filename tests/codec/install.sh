#!/bin/bash
# Installs the library, then builds and runs the example of docs/codec.md against it.
# usage: install.sh SOURCE_DIR
set -euo pipefail

source_dir=$1
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

meson setup build "$source_dir" -Dcodec_only=true --prefix "$scratch/usr" --libdir lib
meson install -C build
export PKG_CONFIG_PATH=$scratch/usr/lib/pkgconfig

awk '/^```/ { inside = $0 == "```c"; next } inside' "$source_dir/docs/codec.md" >example.c
read -ra shared_flags <<<"$(pkg-config --cflags --libs efcodec)"
read -ra static_flags <<<"$(pkg-config --static --cflags --libs efcodec)"
cc -std=c11 -Wall -Wextra -Werror example.c "${shared_flags[@]}" -o shared
cc -std=c11 -static example.c "${static_flags[@]}" -o static
LD_LIBRARY_PATH=$scratch/usr/lib ./shared | grep '^recovered'
./static | grep '^recovered'

# The shared library exports the header's functions, and nothing else.
grep '^EFC_API' usr/include/efcodec.h | grep -o 'efc_[a-z_]*(' | tr -d '(' | sort >declared
nm -D --defined-only --format=just-symbols usr/lib/libefcodec.so | sort | diff declared -
