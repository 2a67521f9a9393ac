name: CI
on:
  push:
    branches: [main]
  pull_request:
permissions:
  contents: read
jobs:
  run:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    # The real kubelet's machine is made of Debian's packages, and the tests make network namespaces and a tap device.
    container:
      image: rust:1.95-bookworm
      options: --privileged
    steps:
      - uses: actions/checkout@v5
      - run: git config --global --add safe.directory "$PWD" && apt-get update && apt-get install --yes python3-pip
      - uses: mamba-org/setup-micromamba@v2
      - uses: actions/setup-go@v6
        with:
          go-version-file: tests/tools/kubernetes/go.mod
          cache: false
      - uses: actions/cache@v4
        with:
          path: ~/.cache/burstpack
          key: tools-${{ hashFiles('tests/tools/**', '.ci/project') }}
      - run: .ci/run
