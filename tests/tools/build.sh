#!/usr/bin/env bash
# Builds the programs that the end-to-end tests run, and prints the directory that holds them.
# The directory is outside the checkout and keyed by the pinned sources, so a second run is instant.
set -euo pipefail
cd "$(dirname "$0")"

cache=${BURSTPACK_TOOL_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/burstpack}
bin=$cache/bin
mkdir -p "$bin"

# Helm and Karpenter are in this module too, so that Kubernetes' libraries are compiled once for all.
version=$(awk '$1 == "k8s.io/kubernetes" { print $2 }' kubernetes/go.mod)
IFS=. read -r major minor _ <<<"${version#v}"
package=k8s.io/component-base/version
stamp=$(find build.sh kubernetes -type f | LC_ALL=C sort | xargs cat | cksum)

if [[ $(cat "$cache/kubernetes.stamp" 2>/dev/null) != "$stamp" ]]; then
  echo "building the test tools (minutes, the first time)" >&2
  # The compiler is quicker with no debugging information to write, and with fewer collections.
  CGO_ENABLED=0 GOGC=400 go -C kubernetes build -gcflags all=-dwarf=false -o "$bin/" \
    -ldflags "-s -w -X $package.gitVersion=$version -X $package.gitMajor=$major -X $package.gitMinor=$minor" \
    ./etcd tool >&2
  echo "$stamp" >"$cache/kubernetes.stamp"
fi

echo "$bin"
