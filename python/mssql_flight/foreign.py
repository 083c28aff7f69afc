"""Options of Microsoft's connectors and drivers, and of Spark's JDBC source, that we lack."""

from typing import NamedTuple

#: These tune a direct driver or Spark's planner, and change no result.
IGNORED = frozenset(
    """
    driver fetchsize packetSize responseBuffering selectMethod sendStringParametersAsUnicode
    sendTimeAsDatetime disableStatementPooling enablePrepareOnFirstPreparedStatementCall
    serverPreparedStatementDiscardThreshold lastUpdateCount xopenStates workstationID
    multiSubnetFailover transparentNetworkIPResolution useBulkCopyForBatchInsert
    connectRetryCount connectRetryInterval persistSecurityInfo multipleActiveResultSets
    pooling minPoolSize maxPoolSize
    pushDownAggregate pushDownLimit pushDownOffset pushDownTableSample
    """.lower().split()
)


class Refusal(NamedTuple):
    name: str
    remedy: str
    #: Values that ask for what happens anyway.
    harmless: tuple[str, ...]


def _refuse(names: str, remedy: str, *harmless: str) -> dict[str, Refusal]:
    return {name.lower(): Refusal(name, remedy, harmless) for name in names.split()}


_KERBEROS = (
    "the gateway logs in to SQL Server, so start it with --identity kerberos, --principal and "
    "--keytab; for NTLM, give DOMAIN\\user as user"
)

REFUSED = {
    **_refuse("principal keytab gsscredential jaasConfigurationName serverSpn", _KERBEROS),
    **_refuse("integratedSecurity trustedConnection refreshKrb5Config", _KERBEROS, "false", "no"),
    **_refuse("authenticationScheme", _KERBEROS, "nativeauthentication"),
    **_refuse(
        "trustStore trustStorePassword trustStoreType",
        "the gateway checks SQL Server's certificate, so give it the CA with --server-ca",
    ),
    **_refuse(
        "columnEncryptionSetting keyStoreAuthentication keyStoreLocation keyStoreSecret",
        "the gateway holds no Always Encrypted keys; copy ciphertext with "
        "allowEncryptedValueModifications=true, or use Microsoft's driver for these columns",
        "disabled",
    ),
    **_refuse(
        "fips fipsProvider",
        "the gateway's TLS has no FIPS mode; use Microsoft's driver where one is required",
        "false",
    ),
    **_refuse("failoverPartner", "name an availability group's listener in url"),
    **_refuse("serverNameAsACE", "write the host in url in its ASCII (xn--) form", "false"),
    **_refuse("lockTimeout", "set queryTimeout or bulkCopyTimeout, in seconds", "-1"),
    **_refuse("socketTimeout", "set queryTimeout or bulkCopyTimeout, in seconds", "0"),
    **_refuse(
        "dataPoolDataSource dataPoolDistPolicy",
        "data pools of Big Data Clusters are not served; write to an ordinary table",
    ),
    **_refuse(
        "bulkCopyUseInternalTransaction",
        "a partition is one transaction; repartition the data for smaller ones",
        "false",
    ),
    **_refuse("testDataIdempotency", "it is a test hook of Microsoft's; remove it", "false"),
    **_refuse("cascadeTruncate", "SQL Server's TRUNCATE cannot cascade; remove it", "false"),
    **_refuse("customSchema", "cast the columns in the query, or in Spark"),
    **_refuse("sessionInitStatement", "put the statement in prepareQuery, ending in a semicolon"),
    **_refuse(
        "preferTimestampNTZ",
        "columns without a zone are read as timestamp_ntz; cast them in Spark",
        "true",
    ),
    **_refuse("tableComment", "add the comment afterwards, with mssql_flight.execute()"),
    **_refuse("connectionProvider", "the gateway makes the connections; remove it"),
}
