//! What no well-behaved driver sends, and the token login that the Python drivers cannot make.

use std::io::{Read, Write};
use std::net::TcpStream;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use ring::hmac;
use tiberius::AuthMethod;
use tokio_util::compat::TokioAsyncWriteCompatExt;

use crate::tds::wire::{
    ATTENTION, BATCH, BULK, END_OF_MESSAGE, IGNORE, LOGIN, PRELOGIN, RESET, RPC,
};
use crate::types::collation::utf16;
use crate::{Config, Simulator};

const INT: &[u8] = &[0x26, 4];
const SEVEN: &[u8] = &[4, 7, 0, 0, 0];
const VARCHAR_2: &[u8] = &[0xA7, 2, 0, 0x09, 0x04, 0xD0, 0x00, 0x34];
const DONE: &[u8] = &[0xFD, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];
const NO_TRANSACTION: &[u8] = &[
    22, 0, 0, 0, 18, 0, 0, 0, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0,
];

struct Client(TcpStream);

fn start() -> Simulator {
    start_as(false)
}

fn start_as(babelfish: bool) -> Simulator {
    Simulator::start(Config {
        babelfish,
        logins: [(String::new(), String::new())].into(),
        ..Config::default()
    })
    .unwrap()
}

/// The number of the error that a response starts with.
fn error_in(response: &[u8]) -> Option<i32> {
    (response[0] == 0xAA).then(|| i32::from_le_bytes(response[3..7].try_into().unwrap()))
}

fn one_column(type_info: &[u8], value: &[u8]) -> Vec<u8> {
    [
        &[0x81, 1, 0, 0, 0, 0, 0, 1, 0],
        type_info,
        &[0, 0xD1],
        value,
        DONE,
    ]
    .concat()
}

impl Client {
    fn connect(simulator: &Simulator) -> Self {
        let mut client = Self(TcpStream::connect(simulator.address()).unwrap());
        client.request(PRELOGIN, 0, &[0xFF]);
        let mut login = [0; 94];
        login[0] = 94;
        client.request(LOGIN, 0, &login);
        client
    }

    fn send(&mut self, kind: u8, status: u8, payload: &[u8]) {
        let [high, low] = (payload.len() as u16 + 8).to_be_bytes();
        self.0
            .write_all(&[&[kind, status, high, low, 0, 0, 1, 0], payload].concat())
            .unwrap();
    }

    fn receive(&mut self) -> Vec<u8> {
        let (mut header, mut response) = ([0; 8], Vec::new());
        while header[1] & END_OF_MESSAGE == 0 {
            self.0.read_exact(&mut header).unwrap();
            let length = u16::from_be_bytes([header[2], header[3]]) - 8;
            (&self.0)
                .take(length.into())
                .read_to_end(&mut response)
                .unwrap();
        }
        response
    }

    fn request(&mut self, kind: u8, status: u8, payload: &[u8]) -> Vec<u8> {
        self.send(kind, status | END_OF_MESSAGE, payload);
        self.receive()
    }

    fn batch(&mut self, sql: &str) -> Vec<u8> {
        self.request(BATCH, 0, &[NO_TRANSACTION, &utf16(sql)].concat())
    }

    fn holds(&mut self, condition: &str) -> bool {
        error_in(&self.batch(&format!("IF NOT ({condition}) THROW 50000, '', 1"))).is_none()
    }

    /// Loads a new table `t` whose one column has the declared type.
    fn load(&mut self, declared: &str, status: u8, message: &[u8]) -> Option<i32> {
        self.batch(&format!(
            "DROP TABLE IF EXISTS t CREATE TABLE t (c {declared})"
        ));
        assert_eq!(
            error_in(&self.batch(&format!("INSERT BULK t (c {declared})"))),
            None
        );
        error_in(&self.request(BULK, status, message))
    }
}

#[test]
fn bulk_metadata_must_agree_with_the_statement() {
    let simulator = start();
    let mut client = Client::connect(&simulator);
    assert_eq!(client.load("int", 0, &one_column(INT, SEVEN)), None);
    for (declared, type_info) in [
        ("bigint", INT),
        ("time(3)", &[0x29, 7]),
        ("decimal(9,2)", &[0x6A, 5, 9, 3]),
        ("xml", &[0xF1, 0]),
        ("varchar(max)", VARCHAR_2),
    ] {
        assert_eq!(
            client.load(declared, 0, &one_column(type_info, &[0])),
            Some(4816),
            "{declared}"
        );
    }
}

#[test]
fn a_bulk_value_must_have_a_length_that_its_type_allows() {
    let simulator = start();
    let mut client = Client::connect(&simulator);
    assert_eq!(
        client.load("int", 0, &one_column(INT, &[2, 7, 0])),
        Some(4815)
    );
    assert_eq!(
        client.load("varchar(2)", 0, &one_column(VARCHAR_2, b"\x03\0abc")),
        Some(4815)
    );
}

#[test]
fn bulk_text_is_read_in_the_statements_collation() {
    let simulator = start();
    let mut client = Client::connect(&simulator);
    client.load(
        "varchar(2) COLLATE Greek_CI_AS",
        0,
        &one_column(VARCHAR_2, &[1, 0, 0xEB]),
    );
    assert!(client.holds("EXISTS (SELECT * FROM t WHERE c = N'λ')"));
}

#[test]
fn a_truncated_or_withdrawn_load_stores_nothing() {
    let simulator = start();
    let mut client = Client::connect(&simulator);
    let message = one_column(INT, &[SEVEN, &[0xD1], SEVEN].concat());
    for length in 0..=message.len() - DONE.len() {
        assert_eq!(client.load("int", 0, &message[..length]), Some(4804));
        assert!(client.holds("NOT EXISTS (SELECT * FROM t)"));
    }
    assert_eq!(client.load("int", IGNORE, &message), None);
    assert!(client.holds("NOT EXISTS (SELECT * FROM t)"));
}

#[test]
fn only_babelfish_keeps_identity_insert_through_a_reset() {
    for (babelfish, error) in [(false, Some(544)), (true, None)] {
        let simulator = start_as(babelfish);
        let mut client = Client::connect(&simulator);
        client.batch("CREATE TABLE t (c int IDENTITY) SET IDENTITY_INSERT t ON");
        client.request(BATCH, RESET, NO_TRANSACTION);
        assert_eq!(error_in(&client.batch("INSERT t (c) VALUES (7)")), error);
    }
}

#[test]
fn only_babelfish_leaves_a_result_open_when_its_error_is_caught() {
    for (babelfish, next_token) in [(false, DONE[0]), (true, 0x81)] {
        let simulator = start_as(babelfish);
        let mut client = Client::connect(&simulator);
        let metadata_length = client.batch("SELECT TOP 0 1 / 0").len() - DONE.len();
        let response =
            client.batch("BEGIN TRY SELECT 1 / 0 END TRY BEGIN CATCH SELECT 1 END CATCH");
        assert_eq!(response[metadata_length], next_token);
    }
}

#[test]
fn a_request_needs_the_transactions_descriptor_and_a_reset_keeps_only_the_isolation_level() {
    let simulator = start();
    let mut client = Client::connect(&simulator);
    client.batch("CREATE TABLE #t (c int) SET DATEFIRST 1 SET TRANSACTION ISOLATION LEVEL SERIALIZABLE USE master BEGIN TRAN");
    assert_eq!(error_in(&client.batch("SELECT 1")), Some(3989));
    client.request(BATCH, RESET, NO_TRANSACTION);
    assert!(client.holds("@@TRANCOUNT = 0 AND @@DATEFIRST = 7 AND DB_NAME() = 'demo' AND OBJECT_ID('tempdb..#t') IS NULL"));
    assert!(client.holds("(SELECT transaction_isolation_level FROM sys.dm_exec_sessions) = 4"));
}

#[test]
fn an_attention_ends_a_lock_wait_and_a_lost_socket_frees_the_lock() {
    let simulator = start();
    let (mut holder, mut waiter) = (Client::connect(&simulator), Client::connect(&simulator));
    holder.batch("CREATE TABLE t (c int) BEGIN TRAN INSERT t VALUES (1)");
    waiter.send(
        BATCH,
        END_OF_MESSAGE,
        &[NO_TRANSACTION, &utf16("INSERT t VALUES (2)")].concat(),
    );
    assert_eq!(waiter.request(ATTENTION, 0, &[])[..2], [0xFD, 0x20]);
    drop(holder);
    waiter.batch("INSERT t VALUES (3)");
    assert!(waiter.holds("(SELECT SUM(c) FROM t) = 3"));
}

#[test]
fn a_parameter_of_any_type_code_and_length_gets_an_answer() {
    let simulator = start();
    let mut client = Client::connect(&simulator);
    for code in 0..=u8::MAX {
        for filler in [0, 1, 4, 7, 8, 16, 0xFF] {
            let call = [
                NO_TRANSACTION,
                &[0xFF, 0xFF, 10, 0, 0, 0, 0, 0, code],
                &[filler; 40],
            ]
            .concat();
            client.request(RPC, 0, &call);
        }
    }
}

#[test]
fn deep_nesting_is_an_error_and_no_crash() {
    let simulator = start();
    let sql = "DECLARE @s varchar(max) = REPLICATE(CAST('(' AS varchar(max)), 99999) EXEC('SELECT ' + @s)";
    let response = Client::connect(&simulator).batch(sql);
    assert_eq!(error_in(&response[DONE.len()..]), Some(191));
}

async fn login_name(config: Config, method: AuthMethod) -> Option<String> {
    let simulator = Simulator::start(config).unwrap();
    let mut settings = tiberius::Config::new();
    settings.authentication(method);
    settings.encryption(tiberius::EncryptionLevel::NotSupported);
    let socket = tokio::net::TcpStream::connect(simulator.address())
        .await
        .unwrap();
    let mut client = tiberius::Client::connect(settings, socket.compat_write())
        .await
        .ok()?;
    let row = client
        .query("SELECT SUSER_SNAME() WHERE @P1 = 1", &[&1])
        .await
        .unwrap()
        .into_row()
        .await
        .unwrap()?;
    row.get::<&str, _>(0).map(String::from)
}

#[tokio::test]
async fn an_access_token_is_verified() {
    let login = |key: &str, audience: &str, expiry: u64| {
        let claims = serde_json::json!({ "aud": audience, "exp": expiry, "appid": "job" });
        let signed = [r#"{"alg":"HS256"}"#, &claims.to_string()]
            .map(|part| URL_SAFE_NO_PAD.encode(part))
            .join(".");
        let signature = hmac::sign(
            &hmac::Key::new(hmac::HMAC_SHA256, key.as_bytes()),
            signed.as_bytes(),
        );
        let token = format!("{signed}.{}", URL_SAFE_NO_PAD.encode(signature));
        login_name(
            Config {
                token_key: Some("right".into()),
                ..Config::default()
            },
            AuthMethod::aad_token(token),
        )
    };
    let (audience, future) = ("https://database.windows.net/", 1 << 40);
    assert_eq!(
        login("right", audience, future).await.as_deref(),
        Some("job")
    );
    assert_eq!(login("wrong", audience, future).await, None);
    assert_eq!(login("right", "another", future).await, None);
    assert_eq!(login("right", audience, 1).await, None);
}
