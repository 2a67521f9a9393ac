#!/usr/bin/env bash
# Usage: libraries.sh ROOT PROGRAM...
# Copies into ROOT the shared libraries that the programs need.
set -euo pipefail
root=$1
shift

# Go's position-independent programs need the loader, although ldd does not say so.
{ echo /lib64/ld-linux-x86-64.so.2 && { ldd "$@" 2>/dev/null || true; } | awk '$2 == "=>" { print $3 }'; } | sort -u |
  while read -r library; do install -D "$library" "$root$library"; done
