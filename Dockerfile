# .ci/install runs these steps without Docker, so they write only to relative paths.
FROM --platform=$BUILDPLATFORM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
# Go reads the version from .git. VERSION is for sources without it.
ARG TARGETOS TARGETARCH VERSION GOFLAGS
# Without nodynamic, the AVIF module links the C library even with cgo off.
RUN CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH go build -trimpath -buildvcs=auto -tags nodynamic \
    -ldflags "-s -w -X fedigate/internal/base/buildinfo.release=$VERSION" -o ../out/usr/local/bin/fedigate .
# The link puts the default data_dir, which is beside the config, on the volume.
RUN mkdir -p ../out/etc/fedigate ../data \
    && mkdir -m 1777 ../out/tmp \
    && ln -s /var/lib/fedigate ../out/etc/fedigate/data

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/ /
COPY --from=build --chown=65532:65532 /data /var/lib/fedigate
USER 65532:65532
# The second makes `init` write the addresses for a container.
ENV PATH=/usr/local/bin FEDIGATE_CONTAINER=1
# Every command reads ./config.toml.
WORKDIR /etc/fedigate
VOLUME /var/lib/fedigate
EXPOSE 8480
HEALTHCHECK --interval=30s --timeout=10s --start-period=30s CMD ["fedigate", "health"]
ENTRYPOINT ["fedigate"]
CMD ["serve"]
