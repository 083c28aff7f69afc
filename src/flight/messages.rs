//! Messages of Flight.proto and FlightSql.proto that the arrow-flight crate does not declare.

use std::collections::HashMap;

use bytes::Bytes;

/// ActionCreatePreparedStatementResult, with `is_update`.
#[derive(Clone, PartialEq, prost::Message)]
pub struct PreparedStatementResult {
    #[prost(bytes = "bytes", tag = "1")]
    pub handle: Bytes,
    #[prost(bytes = "bytes", tag = "2")]
    pub dataset_schema: Bytes,
    #[prost(bytes = "bytes", tag = "3")]
    pub parameter_schema: Bytes,
    #[prost(bool, optional, tag = "4")]
    pub is_update: Option<bool>,
}

#[derive(Clone, PartialEq, prost::Message)]
pub struct SessionOptionValue {
    /// None erases the option.
    #[prost(oneof = "OptionValue", tags = "1, 2, 3, 4, 5")]
    pub value: Option<OptionValue>,
}

#[derive(Clone, PartialEq, prost::Oneof)]
pub enum OptionValue {
    #[prost(string, tag = "1")]
    Text(String),
    #[prost(bool, tag = "2")]
    Bool(bool),
    #[prost(sfixed64, tag = "3")]
    Int(i64),
    #[prost(double, tag = "4")]
    Double(f64),
    /// A StringListValue, which no option takes.
    #[prost(bytes, tag = "5")]
    List(Vec<u8>),
}

/// SetSessionOptionsRequest and GetSessionOptionsResult.
#[derive(Clone, PartialEq, prost::Message)]
pub struct SessionOptions {
    #[prost(map = "string, message", tag = "1")]
    pub options: HashMap<String, SessionOptionValue>,
}

#[derive(Clone, PartialEq, prost::Message)]
pub struct SetSessionOptionsResult {
    #[prost(map = "string, message", tag = "1")]
    pub errors: HashMap<String, Enumerated>,
}

/// SetSessionOptionsResult.Error and CloseSessionResult, which each hold one enum.
#[derive(Clone, PartialEq, prost::Message)]
pub struct Enumerated {
    #[prost(int32, tag = "1")]
    pub value: i32,
}

impl Enumerated {
    pub const INVALID_NAME: Self = Self { value: 1 };
    pub const INVALID_VALUE: Self = Self { value: 2 };
    pub const ERROR: Self = Self { value: 3 };
    pub const CLOSED: Self = Self { value: 1 };
}
