//! Feeds arbitrary bytes to each parser. The targets in fuzz/ call these, and so do seeded tests.

use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch, StringArray};

use crate::columns::{
    BatchDecoder, Collation, Column, Cursor, NBC_ROW, ROW, RowEncoder, SqlType, TimestampUnit,
};
use crate::config::{Encrypt, GivenOptions};
use crate::secret::Digest;
use crate::session::ticket::{Sealer, Ticket};
use crate::tds::packet::Inbox;
use crate::tds::prelogin;
use crate::tds::token::Token;
use crate::tsql::{
    MarkerHints, PlainInsert, Statement, Subquery, TokenKind, like_pattern, quote_name, tokenize,
    unquote_name,
};

pub fn tds_reply(bytes: &[u8]) {
    let mut inbox = Inbox::default();
    for piece in bytes.chunks(7) {
        inbox.space().extend_from_slice(piece);
        if inbox.unpack().and_then(|()| inbox.take_message()).is_err() {
            break;
        }
    }
    let unit = if bytes.len().is_multiple_of(2) {
        TimestampUnit::Microseconds
    } else {
        TimestampUnit::Nanoseconds
    };
    let (mut rest, mut decoder) = (bytes, None::<BatchDecoder>);
    loop {
        let mut cursor = Cursor::new(rest);
        let consumed = match (rest.first(), &mut decoder) {
            (Some(&ROW | &NBC_ROW), Some(decoder)) => decoder
                .decode(rest)
                .and_then(|progress| decoder.take_batch().map(|_| progress.consumed))
                .unwrap_or(0),
            _ => match Token::read(&mut cursor) {
                Ok(Token::Columns(columns)) => {
                    // A target's columns also decide how values are sent back.
                    columns
                        .iter()
                        .for_each(|column| send_text(column.for_sending_as(&column.sql_type), "1"));
                    decoder = Some(BatchDecoder::new(&columns, unit));
                    cursor.position()
                }
                Ok(_) => cursor.position(),
                Err(_) => 0,
            },
        };
        if consumed == 0 {
            return;
        }
        rest = &rest[consumed..];
    }
}

pub fn prelogin(bytes: &[u8]) {
    let _ = prelogin::ask_for(&mut bytes.to_vec(), Encrypt::Always);
    let _ = prelogin::coverage(bytes, Encrypt::LoginOnly);
    let relayed = prelogin::coverage(&prelogin::without_encryption(bytes), Encrypt::LoginOnly);
    assert_eq!(relayed.ok(), Some(prelogin::Coverage::Nothing));
}

pub fn lexer(bytes: &[u8]) {
    let sql = String::from_utf8_lossy(bytes);
    let statement = Statement::new(sql.to_string());
    assert!(
        tokenize(&statement.substituted(|_| "NULL".into()))
            .iter()
            .all(|token| token.kind != TokenKind::Marker)
    );
    assert_eq!(
        MarkerHints::of(&sql).markers.len(),
        statement.parameter_count()
    );
    assert_eq!(unquote_name(&quote_name(&sql)), sql);
    let _ = (
        PlainInsert::parse(&sql),
        Subquery::of(&statement),
        like_pattern(&sql),
        Subquery::unordered(&statement),
    );
}

pub fn tickets(bytes: &[u8]) {
    if let Ok(ticket) = Ticket::from_bytes(bytes) {
        assert_eq!(ticket.to_bytes(), bytes);
    }
    assert!(
        Sealer::new(None)
            .and_then(|sealer| sealer.open(bytes.to_vec(), Digest::of(&[]), 0))
            .is_err()
    );
    let _ = crate::load::StagedLoad::from_handle(&String::from_utf8_lossy(bytes));
}

/// The text as each kind of option, and as a value for each kind of column.
pub fn options(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    for name in ["url", "queryTimeout", "batchsize", "encrypt", &text] {
        let mut given = GivenOptions::default();
        if given.add(name, &text).is_ok() {
            assert!(GivenOptions::default().under(&given).parsed().is_ok());
        }
    }
    if let Ok(sql_type) = text.parse::<SqlType>() {
        assert_eq!(sql_type.to_string().parse::<SqlType>().ok(), Some(sql_type));
    }
    const JAPANESE: Collation = Collation([0x11, 0x04, 0, 0, 0]);
    let types = [
        "bit",
        "int",
        "real",
        "decimal(38,9)",
        "money",
        "datetime",
        "datetimeoffset(3)",
        "time",
        "uniqueidentifier",
        "char(9)",
        "nchar(9)",
    ];
    for sql_type in types.iter().flat_map(|name| name.parse()) {
        send_text(Column::new("", &sql_type, JAPANESE, true), &text);
    }
}

fn send_text(column: Column, text: &str) {
    column.write(&mut Vec::new());
    let Ok(batch) =
        RecordBatch::try_from_iter([("", Arc::new(StringArray::from(vec![text])) as ArrayRef)])
    else {
        return;
    };
    if let Ok(mut encoder) = RowEncoder::new([(column, 0, batch.schema().field(0))])
        && let mut row = Vec::new()
        && encoder.push_rows(&batch, 0, 1, &mut row).is_ok()
    {
        let mut rest = &row[..];
        assert!(encoder.pop_row(&mut rest).len() == 1 && rest.is_empty());
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::tds::tests::seeded(2000))]

        #[test]
        fn no_parser_panics_on_bytes(bytes in prop::collection::vec(any::<u8>(), 0..60)) {
            for parse in [super::tds_reply, super::prelogin, super::lexer, super::tickets, super::options] {
                parse(&bytes);
            }
        }

        #[test]
        fn no_parser_panics_on_text(text in r#"(INSERT |SELECT |INTO |VALUES|Server=|é|--|/\*|[?'"\[\]{}();,.=:t1 -]){0,14}"#) {
            super::lexer(text.as_bytes());
            super::options(text.as_bytes());
        }
    }
}
