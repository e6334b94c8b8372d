ARG BUILDER_IMAGE=rust:1.95-bookworm
ARG RUNTIME_IMAGE=gcr.io/distroless/cc-debian12:nonroot

# The workspace's manifests, with empty crates. No edit to the source changes what this stage leaves in /src.
FROM ${BUILDER_IMAGE} AS manifests
COPY . /src
RUN cd /src \
    && find . ! -type d ! -name Cargo.toml ! -name Cargo.lock \
        ! -path '*/src/lib.rs' ! -path './src/main.rs' ! -path './benches/*.rs' -delete \
    && find . -type d -empty -delete \
    && find . -name '*.rs' -exec truncate --size 0 {} + \
    && echo 'fn main() {}' >src/main.rs

FROM ${BUILDER_IMAGE} AS build
ARG PROFILE=release
COPY --from=manifests /src /src
RUN cargo install --locked --path /src --profile "${PROFILE}" --root /empty
COPY . /src
# Copied files keep their dates, so cargo would take the empty crates for up to date.
RUN find /src -path /src/target -prune -o -name '*.rs' -exec touch {} + \
    && cargo install --locked --path /src --profile "${PROFILE}" --root /out \
    && strip /out/bin/sbilab \
    && mkdir -p /out/state/data

FROM ${RUNTIME_IMAGE}
COPY --from=build /out/bin/sbilab /usr/local/bin/sbilab
# A new volume takes the owner of the folder that it covers.
COPY --from=build --chown=65532:65532 /out/state /var/lib/sbilab
USER 65532:65532
ENV SBILAB_STATE=/var/lib/sbilab
WORKDIR /var/lib/sbilab
ENTRYPOINT ["sbilab"]
