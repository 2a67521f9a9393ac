FROM rust:1.95-slim-trixie AS build
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/src/target,sharing=locked \
    cargo build --release --locked --bin burstpack && cp target/release/burstpack /burstpack

# glibc, libgcc and CA certificates, from the same Debian release as the build; no shell.
FROM gcr.io/distroless/cc-debian13:nonroot
LABEL org.opencontainers.image.title="burstpack" org.opencontainers.image.licenses="Apache-2.0"
COPY --from=build /burstpack /usr/local/bin/burstpack
COPY LICENSE /usr/share/doc/burstpack/LICENSE
# A number, so that the kubelet can verify runAsNonRoot.
USER 65532:65532
ENTRYPOINT ["burstpack"]
