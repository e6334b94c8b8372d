ARG BUILDER_IMAGE=rust:1.95-bookworm
ARG RUNTIME_IMAGE=gcr.io/distroless/cc-debian12:nonroot

FROM ${BUILDER_IMAGE} AS build
ARG PROFILE=release
WORKDIR /src
COPY . .
RUN cargo install --locked --path . --profile "${PROFILE}" --root /out \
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
