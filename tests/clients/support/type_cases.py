"""Each SQL type with a literal, and the Arrow type and value that it is read as."""

import datetime as dt
from decimal import Decimal

import pyarrow as pa

UTC = dt.UTC
GUID = "6f9619ff-8b86-d011-b42d-00c04fc964ff"
US, UTC_US = pa.timestamp("us"), pa.timestamp("us", "UTC")
CASES = [
    ("bit", "1", pa.bool_(), True),
    ("tinyint", "255", pa.uint8(), 255),
    ("smallint", "-32768", pa.int16(), -32768),
    ("int", "-2147483647", pa.int32(), -2147483647),
    ("bigint", "9223372036854775807", pa.int64(), 2**63 - 1),
    ("real", "1.5", pa.float32(), 1.5),
    ("float", "-1.7976931348623157e308", pa.float64(), -1.7976931348623157e308),
    ("decimal(9,2)", "-1234567.89", pa.decimal128(9, 2), Decimal("-1234567.89")),
    ("numeric(19,0)", "9" * 19, pa.decimal128(19, 0), Decimal("9" * 19)),
    ("decimal(28,10)", "0.0000000001", pa.decimal128(28, 10), Decimal("0.0000000001")),
    ("decimal(38,0)", "9" * 38, pa.decimal128(38, 0), Decimal("9" * 38)),
    ("money", "922337203685477.5807", pa.decimal128(19, 4), Decimal("922337203685477.5807")),
    ("money", "-3.5", pa.decimal128(19, 4), Decimal("-3.5")),
    ("smallmoney", "-214748.3648", pa.decimal128(10, 4), Decimal("-214748.3648")),
    ("date", "'0001-01-01'", pa.date32(), dt.date.min),
    ("date", "'9999-12-31'", pa.date32(), dt.date.max),
    ("time(0)", "'23:59:59'", pa.time64("us"), dt.time(23, 59, 59)),
    ("time(6)", "'12:34:56.123456'", pa.time64("us"), dt.time(12, 34, 56, 123456)),
    ("smalldatetime", "'2079-06-06T23:59:00'", US, dt.datetime(2079, 6, 6, 23, 59)),
    ("datetime", "'2020-02-29T16:33:33.123'", US, dt.datetime(2020, 2, 29, 16, 33, 33, 123000)),
    ("datetime", "'1753-01-01T23:59:59.997'", US, dt.datetime(1753, 1, 1, 23, 59, 59, 997000)),
    ("datetime2(6)", "'9999-12-31T23:59:59.999999'", US, dt.datetime.max),
    ("datetime2(0)", "'0001-01-01T00:00:00'", US, dt.datetime.min),
    (
        "datetimeoffset(3)",
        "'2020-01-02 11:30:11 +02:00'",
        UTC_US,
        dt.datetime(2020, 1, 2, 9, 30, 11, tzinfo=UTC),
    ),
    ("char(5)", "'ab'", pa.string(), "ab   "),
    ("varchar(10)", "'café'", pa.string(), "café"),
    ("varchar(10)", "''", pa.string(), ""),
    ("varchar(max)", "'long'", pa.string(), "long"),
    ("text", "'old'", pa.string(), "old"),
    ("nchar(3)", "N'日'", pa.string(), "日  "),
    ("nvarchar(10)", "N'日本🙂'", pa.string(), "日本🙂"),
    ("nvarchar(max)", "N''", pa.string(), ""),
    ("ntext", "N'älter'", pa.string(), "älter"),
    ("xml", "N'<a>é</a>'", pa.string(), "<a>é</a>"),
    ("uniqueidentifier", f"'{GUID}'", pa.string(), GUID),
    ("sql_variant", "N'any'", pa.string(), "any"),
    ("binary(3)", "0x01", pa.binary(), b"\x01\0\0"),
    ("varbinary(3)", "0x00ff", pa.binary(), b"\0\xff"),
    ("varbinary(max)", "0x0102", pa.binary(), b"\x01\x02"),
    ("image", "0x0304", pa.binary(), b"\x03\x04"),
]
