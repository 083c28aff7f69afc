//! GetSqlInfo. JDBC casts each value strictly, so every code has exactly the type that it reads.

use std::collections::BTreeMap;

use arrow_array::RecordBatch;
use arrow_flight::sql::SqlInfo::*;
use arrow_flight::sql::SqlSupportsConvert as Convert;
use arrow_flight::sql::metadata::SqlInfoDataBuilder;

use crate::error::{Kind, Result};
use crate::tds::ServerInfo;

/// T-SQL's reserved words that SQL:2003 lacks.
const KEYWORDS: &str = "BACKUP BREAK BROWSE BULK CHECKPOINT CLUSTERED COMPUTE CONTAINS CONTAINSTABLE DATABASE DBCC DENY \
    DISK DISTRIBUTED DUMP ERRLVL EXIT FILE FILLFACTOR FREETEXT FREETEXTTABLE HOLDLOCK IDENTITY_INSERT IDENTITYCOL INDEX \
    KILL LINENO LOAD NOCHECK NONCLUSTERED OFF OFFSETS OPENDATASOURCE OPENQUERY OPENROWSET OPENXML PERCENT PIVOT PLAN \
    PRINT PROC RAISERROR READTEXT RECONFIGURE REPLICATION RESTORE REVERT ROWCOUNT ROWGUIDCOL RULE SAVE SETUSER SHUTDOWN \
    STATISTICS TEXTSIZE TOP TRAN TRUNCATE TRY_CONVERT TSEQUAL UNPIVOT UPDATETEXT USE WAITFOR WRITETEXT";
const NUMERIC_FUNCTIONS: &str = "ABS ACOS ASIN ATAN ATN2 CEILING COS COT DEGREES EXP FLOOR LOG LOG10 PI POWER RADIANS RAND ROUND SIGN SIN SQRT TAN";
const STRING_FUNCTIONS: &str = "ASCII CHAR CHARINDEX DIFFERENCE LEFT LEN LOWER LTRIM NCHAR PATINDEX REPLACE REPLICATE REVERSE RIGHT \
    RTRIM SOUNDEX SPACE STUFF SUBSTRING UNICODE UPPER";
const SYSTEM_FUNCTIONS: &str = "COALESCE DB_NAME ISNULL NEWID NULLIF SUSER_SNAME USER_NAME";
const DATETIME_FUNCTIONS: &str =
    "DATEADD DATEDIFF DATENAME DATEPART DAY GETDATE GETUTCDATE MONTH SYSDATETIME YEAR";

/// All of it if `codes` is empty.
pub fn sql_info(server: &ServerInfo, codes: &[u32]) -> Result<RecordBatch> {
    let mut info = SqlInfoDataBuilder::new();
    let (major, minor, build) = server.version;
    let texts = [
        (FlightSqlServerName, server.product.as_str()),
        (
            FlightSqlServerVersion,
            &format!(
                "{major}.{minor}.{build} (mssql-flight {})",
                env!("CARGO_PKG_VERSION")
            ),
        ),
        (FlightSqlServerArrowVersion, "60"),
        (SqlIdentifierQuoteChar, "\""),
        (SqlSearchStringEscape, "\\"),
        (SqlExtraNameCharacters, "$#@"),
        (SqlSchemaTerm, "schema"),
        (SqlProcedureTerm, "stored procedure"),
        (SqlCatalogTerm, "database"),
    ];
    texts
        .into_iter()
        .for_each(|(code, text)| info.append(code, text));

    let lists = [
        (SqlKeywords, KEYWORDS),
        (SqlNumericFunctions, NUMERIC_FUNCTIONS),
        (SqlStringFunctions, STRING_FUNCTIONS),
        (SqlSystemFunctions, SYSTEM_FUNCTIONS),
        (SqlDatetimeFunctions, DATETIME_FUNCTIONS),
    ];
    lists.into_iter().for_each(|(code, words)| {
        info.append(code, &words.split_whitespace().collect::<Vec<_>>()[..])
    });

    let yes = [
        FlightSqlServerSql,
        FlightSqlServerCancel,
        FlightSqlServerBulkIngestion,
        FlightSqlServerIngestTransactionsSupported,
        SqlDdlCatalog,
        SqlDdlSchema,
        SqlDdlTable,
        SqlSupportsColumnAliasing,
        SqlNullPlusNullIsNull,
        SqlSupportsTableCorrelationNames,
        SqlSupportsExpressionsInOrderBy,
        SqlSupportsOrderByUnrelated,
        SqlSupportsLikeEscapeClause,
        SqlSupportsNonNullableColumns,
        SqlSupportsIntegrityEnhancementFacility,
        SqlCatalogAtStart,
        SqlStoredProceduresSupported,
        SqlCorrelatedSubqueriesSupported,
        SqlTransactionsSupported,
        SqlBatchUpdatesSupported,
        SqlSavepointsSupported,
    ];
    let no = [
        FlightSqlServerReadOnly,
        FlightSqlServerSubstrait,
        SqlAllTablesAreSelectable,
        SqlSupportsDifferentTableCorrelationNames,
        SqlSelectForUpdateSupported,
        SqlMaxRowSizeIncludesBlobs,
        SqlDataDefinitionCausesTransactionCommit,
        SqlDataDefinitionsInTransactionsIgnored,
        SqlNamedParametersSupported,
        SqlLocatorsUpdateCopy,
        SqlStoredFunctionsUsingCallSyntaxSupported,
    ];
    yes.into_iter().for_each(|code| info.append(code, true));
    no.into_iter().for_each(|code| info.append(code, false));

    // Enumerations, and masks with a bit for each value of one.
    let small: [(_, i32); 18] = [
        (FlightSqlServerTransaction, 2), // transactions and savepoints
        (FlightSqlServerStatementTimeout, 0),
        (FlightSqlServerTransactionTimeout, 0),
        (SqlIdentifierCase, 1), // insensitive, in the default collations
        (SqlQuotedIdentifierCase, 1),
        (SqlNullOrdering, 1), // sorted low
        (SqlSupportedGroupBy, 0b11),
        (SqlSupportedGrammar, 0b011),       // minimum and core
        (SqlAnsi92SupportedLevel, 0b001),   // entry
        (SqlOuterJoinsSupportLevel, 0b110), // limited and full
        (SqlSchemasSupportedActions, 0b111),
        (SqlCatalogsSupportedActions, 0b111),
        (SqlSupportedPositionedCommands, 0),
        (SqlSupportedSubqueries, 0b1111),
        (SqlSupportedUnions, 0b11),
        (SqlSupportedTransactionsIsolationLevels, 0b11110),
        (SqlSupportedResultSetTypes, 0b10), // forward only
        (SqlSupportedConcurrenciesForResultSetForwardOnly, 0b10), // read only
    ];
    small
        .into_iter()
        .for_each(|(code, value)| info.append(code, value));

    // 0 is no limit, or none known.
    let limits: [(_, i64); 20] = [
        (SqlMaxBinaryLiteralLength, 0),
        (SqlMaxCharLiteralLength, 0),
        (SqlMaxColumnNameLength, 128),
        (SqlMaxColumnsInGroupBy, 0),
        (SqlMaxColumnsInIndex, 16),
        (SqlMaxColumnsInOrderBy, 0),
        (SqlMaxColumnsInSelect, 4096),
        (SqlMaxColumnsInTable, 1024),
        (SqlMaxConnections, 0),
        (SqlMaxCursorNameLength, 128),
        (SqlMaxIndexLength, 900),
        (SqlDbSchemaNameLength, 128),
        (SqlMaxProcedureNameLength, 128),
        (SqlMaxCatalogNameLength, 128),
        (SqlMaxRowSize, 8060),
        (SqlMaxStatementLength, 0),
        (SqlMaxStatements, 0),
        (SqlMaxTableNameLength, 128),
        (SqlMaxTablesInSelect, 256),
        (SqlMaxUsernameLength, 128),
    ];
    limits
        .into_iter()
        .for_each(|(code, value)| info.append(code, value));

    // Read committed. The protocol says int32, but the JDBC driver casts it to a long.
    info.append(SqlDefaultTransactionIsolation, 2i64);
    info.append(SqlSupportsConvert, conversions());
    let batch = info
        .build()
        .and_then(|data| data.record_batch(codes.iter().copied()));
    batch.map_err(|error| Kind::Internal.error(error.to_string()))
}

/// What CONVERT can turn each kind of type into.
fn conversions() -> BTreeMap<i32, Vec<i32>> {
    use Convert::*;
    let texts = [SqlConvertChar, SqlConvertVarchar];
    let numbers = [
        SqlConvertBit,
        SqlConvertTinyint,
        SqlConvertSmallint,
        SqlConvertInteger,
        SqlConvertBigint,
        SqlConvertReal,
        SqlConvertFloat,
        SqlConvertDecimal,
        SqlConvertNumeric,
    ];
    let (dates, times) = (
        [SqlConvertDate, SqlConvertTimestamp],
        [SqlConvertTime, SqlConvertTimestamp],
    );
    let mut targets: BTreeMap<i32, Vec<i32>> = BTreeMap::new();
    for group in [
        &numbers[..],
        &dates,
        &times,
        &[SqlConvertBinary, SqlConvertVarbinary],
    ] {
        let codes = || group.iter().chain(&texts).map(|code| *code as i32);
        codes().for_each(|from| targets.entry(from).or_default().extend(codes()));
    }
    for codes in targets.values_mut() {
        codes.sort_unstable();
        codes.dedup();
    }
    targets
}
