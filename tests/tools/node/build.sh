#!/usr/bin/env bash
# Fetches the parts of a real node from Debian and conda-forge, and prints the directory that holds them:
# `vmlinuz`, the guest's files in `root`, and the control plane of the same version in `kubernetes/bin`.
set -euo pipefail
cd "$(dirname "$0")"

# The oldest that docs/install.md promises.
version=1.34.3
out=${BURSTPACK_TOOL_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/burstpack}/node
stamp=$(cat ./* | cksum)

fetch() {
  command -v micromamba >/dev/null || {
    echo "error: Kubernetes $version comes from conda-forge. Install micromamba, and run this again." >&2
    exit 1
  }
  rm -rf "$out" && mkdir -p "$out/debian"
  CGO_ENABLED=0 go build -ldflags "-s -w" -o "$out/load" .
  micromamba create --yes --quiet --root-prefix "$out/conda" --prefix "$out/kubernetes" --override-channels \
    --channel conda-forge "kubernetes-node=$version" "kubernetes-server=$version"
  (
    cd "$out/debian"
    kernel=$(apt-cache depends linux-image-cloud-amd64 | awk '$1 == "Depends:" { print $2 }')
    apt-get download "$kernel" busybox-static containerd containernetworking-plugins runc
    for package in *.deb; do dpkg-deb --extract "$package" .; done
  )
}

# The first file of this name in the packages. Debian's releases differ in where they put each.
packaged() {
  find "$out/debian" -name "$1" ! -type l ! -path '*/share/*' -print -quit
}

assemble() {
  local root=$out/root
  mkdir -p "$root"/{bin,dev,proc,sys,run,tmp,images,lib,var/log,etc/cni/net.d,opt/cni/bin}
  mv "$(packaged 'vmlinuz-*')" "$out/vmlinuz"
  mv "$(dirname "$(dirname "$(packaged modules.order)")")" "$root/lib/modules"
  for program in busybox containerd-shim-runc-v2 ctr runc; do
    cp "$(packaged "$program")" "$root/bin/"
  done
  cp "$out/debian/usr/bin/containerd" "$out/kubernetes/bin/kubelet" "$root/bin/"
  cp "$out"/debian/usr/lib/cni/{host-local,loopback,ptp} "$root/opt/cni/bin/"
  ./libraries.sh "$root" "$root"/bin/* "$root"/opt/cni/bin/*
  for applet in $("$root/bin/busybox" --list); do
    [[ -e $root/bin/$applet ]] || ln -s busybox "$root/bin/$applet"
  done
  "$root/bin/depmod" -b "$root" "$(basename "$root"/lib/modules/*)"
  install init.sh "$root/init"
  rm -rf "$out/debian"
}

if [[ $(cat "$out/stamp" 2>/dev/null) != "$stamp" ]]; then
  fetch >&2
  assemble >&2
  echo "$stamp" >"$out/stamp"
fi
echo "$out"
