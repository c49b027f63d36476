# From the root of a checkout:  docker build -f docs/deploy/Dockerfile -t csc .
# The image holds only csc, so it needs --database-url. Keep /data: the seal key is made there.
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN make build && mkdir /data

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /src/bin/csc /csc
COPY --from=build --chown=65532:65532 /data /data
USER 65532:65532
ENV CSC_DATA_DIR=/data CSC_LOG_FORMAT=json
VOLUME /data
EXPOSE 8443 5061
ENTRYPOINT ["/csc"]
CMD ["serve", "--config", "/etc/csc/csc.toml"]
