#!/usr/bin/env bash
# Usage: image.sh ARCHIVE NAME PROGRAM PATH USER ENTRYPOINT
# Writes an image for `ctr images import` that has PROGRAM at PATH, its libraries and the system's certificate authorities.
# ENTRYPOINT is a JSON list, as in a Dockerfile.
set -euo pipefail
archive=$1 name=$2 program=$3 path=$4 user=$5 entrypoint=$6
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

install -D "$program" "$work/root$path"
"$(dirname "$0")/libraries.sh" "$work/root" "$program"
install -D -m 644 /etc/ssl/certs/ca-certificates.crt "$work/root/etc/ssl/certs/ca-certificates.crt"

cd "$work"
tar --create --owner=0 --group=0 --file layer.tar --directory root .
cat >config.json <<EOF
{
  "os": "linux",
  "architecture": "amd64",
  "config": {"User": "$user", "Entrypoint": $entrypoint, "Env": ["PATH=/usr/local/bin"]},
  "rootfs": {"type": "layers", "diff_ids": ["sha256:$(sha256sum layer.tar | cut -d' ' -f1)"]}
}
EOF
echo "[{\"RepoTags\": [\"$name\"], \"Config\": \"config.json\", \"Layers\": [\"layer.tar\"]}]" >manifest.json
tar --create --file "$archive" manifest.json config.json layer.tar
