# From the repository's root: docker build -f deploy/Dockerfile -t sessiond .
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=devel
RUN CGO_ENABLED=0 go build -trimpath -ldflags "-s -w -X main.version=$VERSION" -o /sessiond ./cmd/sessiond

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /sessiond /sessiond
USER 65534:65534
ENV SESSIOND_LISTEN=:8080
EXPOSE 8080
ENTRYPOINT ["/sessiond"]
CMD ["serve"]
