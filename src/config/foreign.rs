//! Keys of other drivers and connectors that set nothing here: those of ODBC, FreeTDS, OLE DB,
//! ADO.NET, JDBC, go-mssqldb, pymssql, SQLAlchemy and Spark.

/// These tune a direct driver or Spark's planner. Without them no result changes, and nothing is less safe.
pub(super) const IGNORED: &str = "
    driver provider description saveFile cxProtocol workstationID WSID

    pooling minPoolSize maxPoolSize connectionLifetime loadBalanceTimeout connectionIdleTimeout
    poolBlockingPeriod connectionReset oleDbServices enlist transactionBinding

    packetSize TDS_Version keepAlive keepAliveInterval multiSubnetFailover ipAddressPreference
    transparentNetworkIPResolution connectRetryCount connectRetryInterval retryConn retryExec
    disableRetry dialTimeout cancelQueryTimeout useNTLMv2

    multipleActiveResultSets MARS_Connection marsConn asynchronousProcessing async
    persistSecurityInfo persistSensitive prompt windowHandle fallback xopenStates lastUpdateCount

    useProcForPrepare useProcedureForPrepare useFmtOnly prepareMethod disableStatementPooling
    statementPoolingCacheSize enablePrepareOnFirstPreparedStatementCall
    serverPreparedStatementDiscardThreshold useFlexibleCallableStatements
    responseBuffering selectMethod maxResultBuffer delayLoadingLobs getDataExtensions
    fetchsize arraySize as_dict fast_executemany

    useBulkCopyForBatchInsert cacheBulkCopyMetadata bulkCopyForBatchInsertBatchSize
    bulkCopyForBatchInsertTableLock sendTemporalDataTypesAsStringForBulkCopy

    sendStringParametersAsUnicode sendTimeAsDatetime datetimeParameterType use_datetime2 longAsMax
    calcBigDecimalPrecision typeSystemVersion dataTypeCompatibility vectorTypeSupport guidConversion
    charset clientCharset autoTranslate odbc_autotranslate ansi unicode_results
    tagWithColumnCollationWhenPossible

    queryLog_On queryLogFile queryLogTime statsLog_On statsLogFile dumpFile dumpFileAppend
    debugFlags log noTraceId

    pushDownAggregate pushDownLimit pushDownOffset pushDownTableSample";

pub(super) struct Refusal {
    pub names: &'static str,
    /// The values, beside an empty one, that ask for what happens anyway.
    pub unless: &'static str,
    pub remedy: &'static str,
}

const fn refuse(names: &'static str, unless: &'static str, remedy: &'static str) -> Refusal {
    Refusal {
        names,
        unless,
        remedy,
    }
}

const OFF: &str = "false no off 0";
const ON: &str = "true yes on 1";
const KERBEROS: &str = "the gateway logs in to SQL Server, so start it with --identity kerberos, \
    --principal and --keytab; for NTLM, give DOMAIN\\user as user";
const SET_IT: &str = "run the SET statement on the client's connection instead";

#[rustfmt::skip]
pub(super) const REFUSED: &[Refusal] = &[
    refuse("integratedSecurity Trusted_Connection refreshKrb5Config useDefaultJaasConfig useDefaultGSSCredential", OFF, KERBEROS),
    refuse("authenticationScheme", "nativeAuthentication", KERBEROS),
    refuse("principal keytab gsscredential jaasConfigurationName serverSpn failoverPartnerSpn realm domain domainName \
            authenticator krb5-configfile krb5-realm krb5-keytabfile krb5-credcachefile", "", KERBEROS),
    refuse("msiClientId resourceId applicationClientId accessTokenCallbackClass clientCertificate clientKey clientKeyPassword clientCertPath", "",
        "give accessToken, or start the gateway with an --identity of its own and --client-id"),
    refuse("oldPassword changePassword", "", "change the password with ALTER LOGIN"),
    refuse("trustStore trustStorePassword trustStoreType trustManagerClass trustManagerConstructorArg \
            serverCertificate certificate trustServerCertificateCa", "",
        "the gateway checks SQL Server's certificate, so give it the CA with --server-ca"),
    refuse("sslProtocol tlsMin", "TLS TLSv1 TLSv1.1 TLSv1.2 1.0 1.1 1.2", "the gateway takes TLS 1.2 or later; remove it"),
    refuse("fips fipsProvider", OFF, "the gateway's TLS has no FIPS mode; use Microsoft's driver where one is required"),
    refuse("columnEncryptionSetting columnEncryption keyStoreAuthentication keyStoreLocation keyStoreSecret keyStorePrincipalId \
            keyVaultProviderClientId keyVaultProviderClientKey enclaveAttestationUrl attestationProtocol enclaveAttestationProtocol",
        "disabled false notSpecified none",
        "the gateway holds no Always Encrypted keys; copy ciphertext with allowEncryptedValueModifications=true, \
         or use Microsoft's driver for these columns"),
    refuse("networkLibrary network net protocol pipe socketFactoryClass socketFactoryConstructorArg", "dbmssocn tcp",
        "the gateway reaches SQL Server by plain TCP; remove it"),
    refuse("DSN fileDSN fileName", "", "the gateway reads no data source; write out its server and database"),
    refuse("attachDbFilename initialFileName userInstance contextConnection", OFF, "attach the database on the server, and name it"),
    refuse("failoverPartner failoverPort", "", "name an availability group's listener as the server"),
    refuse("serverNameAsACE", OFF, "write the host in its ASCII (xn--) form"),
    refuse("readOnly", OFF, "write ApplicationIntent=ReadOnly"),
    refuse("language currentLanguage localeIdentifier regional textSize conn_properties", "no 2147483647", SET_IT),
    refuse("quotedId quotedIdentifier ansiNPW concatNullYieldsNull", ON, SET_IT),
    refuse("replication", OFF, "the gateway is no replication agent; remove it"),
    refuse("autocommit", ON, "each client chooses that for its own connection"),
    refuse("timezone ignoreOffsetOnDateTimeOffsetConversion", "UTC false", "the gateway shifts no time; convert in the query"),
    refuse("lockTimeout", "-1", "set queryTimeout or bulkCopyTimeout, in seconds"),
    refuse("socketTimeout", "0", "set queryTimeout or bulkCopyTimeout, in seconds"),
    refuse("bulkCopyForBatchInsertCheckConstraints bulkCopyForBatchInsertFireTriggers bulkCopyForBatchInsertKeepNulls", ON,
        "a batch of INSERTs behaves as INSERT does; ingest the rows to choose otherwise"),
    refuse("bulkCopyForBatchInsertKeepIdentity bulkCopyForBatchInsertAllowEncryptedValueModifications", OFF,
        "a batch of INSERTs behaves as INSERT does; ingest the rows to choose otherwise"),
    refuse("dataPoolDataSource dataPoolDistPolicy", "", "data pools of Big Data Clusters are not served; write to an ordinary table"),
    refuse("bulkCopyUseInternalTransaction", OFF, "a partition is one transaction; repartition the data for smaller ones"),
    refuse("testDataIdempotency", OFF, "it is a test hook of Microsoft's; remove it"),
    refuse("cascadeTruncate", OFF, "SQL Server's TRUNCATE cannot cascade; remove it"),
    refuse("customSchema", "", "cast the columns in the query, or in Spark"),
    refuse("sessionInitStatement", "", "put the statement in prepareQuery, ending in a semicolon"),
    refuse("preferTimestampNTZ", ON, "columns without a zone are read as timestamp_ntz; cast them in Spark"),
    refuse("tableComment", "", "add the comment afterwards, with mssql_flight.execute()"),
    refuse("connectionProvider", "", "the gateway makes the connections; remove it"),
];
