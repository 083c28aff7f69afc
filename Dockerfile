FROM rust:1.95-bookworm AS build
RUN apt-get update && apt-get install -y --no-install-recommends libkrb5-dev libclang-dev
WORKDIR /source
COPY . .
RUN cargo build --release --locked --no-default-features --features kerberos

FROM debian:bookworm-slim
# curl is for the health check.
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates curl libgssapi-krb5-2 \
    && rm -rf /var/lib/apt/lists/*
COPY --from=build /source/target/release/mssql-flight /usr/local/bin/
USER 65532:65532
ENV MSSQL_FLIGHT_ADMIN_LISTEN=0.0.0.0:31434
EXPOSE 31433 31434
HEALTHCHECK CMD ["curl", "--fail", "--silent", "http://127.0.0.1:31434/healthz"]
ENTRYPOINT ["mssql-flight"]
CMD ["serve"]
