module burstpack.io/tests/node

go 1.24
