# SQL Server and the gateway, with TLS on both sides. For development:
#   certs/make && MSSQL_SA_PASSWORD='choose-A-password-1' docker compose up --wait
services:
  sqlserver:
    image: mcr.microsoft.com/mssql/server:${MSSQL_VERSION:-2022}-latest
    environment:
      ACCEPT_EULA: "Y"
      MSSQL_SA_PASSWORD: ${MSSQL_SA_PASSWORD:?set MSSQL_SA_PASSWORD}
    ports:
      - 127.0.0.1:1433:1433
    volumes:
      - ./deploy/mssql.conf:/var/opt/mssql/mssql.conf:ro
      - ./certs/sqlserver.pem:/certs/sqlserver.pem:ro
      - ./certs/sqlserver.key:/certs/sqlserver.key:ro
    healthcheck:
      # The folder of the tools differs between images.
      test:
        - CMD-SHELL
        - $$(ls /opt/mssql-tools*/bin/sqlcmd | tail -n 1) -C -U sa -P "$$MSSQL_SA_PASSWORD" -b -Q 'SELECT 1'
      interval: 5s
      retries: 30

  gateway:
    build: .
    depends_on:
      sqlserver:
        condition: service_healthy
    environment:
      MSSQL_FLIGHT_SERVER: Server=sqlserver,1433;Encrypt=true
      MSSQL_FLIGHT_SERVER_CA: /certs/ca.pem
      MSSQL_FLIGHT_LISTEN: 0.0.0.0:31433
      MSSQL_FLIGHT_TLS_CERT: /certs/gateway.pem
      MSSQL_FLIGHT_TLS_KEY: /certs/gateway.key
    ports:
      - 127.0.0.1:31433:31433
      - 127.0.0.1:31434:31434
    volumes:
      - ./certs/ca.pem:/certs/ca.pem:ro
      - ./certs/gateway.pem:/certs/gateway.pem:ro
      - ./certs/gateway.key:/certs/gateway.key:ro
    stop_grace_period: 35s
    healthcheck:
      test: [CMD, curl, --fail, --silent, "http://127.0.0.1:31434/readyz"]
      interval: 5s
      retries: 12
