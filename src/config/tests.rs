//! Connection strings, and the order of sources.

use secrecy::ExposeSecret;

use super::value::Value;
use super::*;

fn parse(text: &str) -> ConnectionString {
    ConnectionString::parse(text).unwrap()
}

#[test]
fn every_way_to_write_an_address() {
    for (text, address) in [
        ("Server=Db", "db,1433"),
        ("Data Source = tcp:db, 14 ;", "db,14"),
        ("Server=.\\SQLEXPRESS", "localhost\\sqlexpress"),
        ("Server=[::1],14", "::1,14"),
        ("jdbc:sqlserver://db:14;encrypt=true", "db,14"),
        ("jdbc:sqlserver://[::1]:14", "::1,14"),
        (
            "jdbc:sqlserver://;serverName=db;instanceName=One",
            "db\\one",
        ),
        ("db,14", "db,14"),
    ] {
        assert_eq!(parse(text).address.to_string(), address);
    }
}

#[test]
fn quoted_values_keep_their_punctuation() {
    for text in [
        "Server=db;PWD={a;}}'é}",
        "Server=db;Password=\"a;}'é\"",
        "Server=db;Password='a;}''é';",
        "jdbc:sqlserver://db;password={a;}}'é}",
    ] {
        assert_eq!(parse(text).password.unwrap().expose_secret(), "a;}'é");
    }
}

#[test]
fn no_error_repeats_a_password() {
    for text in [
        "Server=db;Password=top;hunter2",
        "Server=db;Password=top;hunter2=x",
        "Server=db;Password={hunter2",
        "Password=hunter2",
    ] {
        assert!(
            !ConnectionString::parse(text)
                .err()
                .unwrap()
                .contains("hunter2"),
            "{text}"
        );
    }
}

#[test]
fn a_urls_properties_rank_with_their_source() {
    let given = |name: &str, text: &str| {
        GivenOptions::from_pairs([(&name.to_owned(), &text.to_owned())]).unwrap()
    };
    let (url, plain) = (
        given("url", "jdbc:sqlserver://db;databaseName=in_url"),
        given("DATABASE", "plain"),
    );
    assert_eq!(
        plain
            .clone()
            .under(&url)
            .parsed()
            .unwrap()
            .database
            .unwrap(),
        "in_url"
    );
    assert_eq!(
        url.under(&plain).parsed().unwrap().database.unwrap(),
        "plain"
    );
}

#[test]
fn a_flag_outranks_the_environment() {
    let flags = clap::Command::new("test").args(flags()).get_matches_from([
        "test",
        "--pool-size=1",
        "--log-sql",
    ]);
    let environment = [
        ("POOL_SIZE", "2"),
        ("POOL_WAIT", "250ms\r"),
        ("SERVICE_PORT", "80"),
    ];
    let mut mistakes = Vec::new();
    let settings = load(
        &flags,
        environment.map(|(name, text)| (format!("MSSQL_FLIGHT_{name}"), text.to_owned())),
        &mut mistakes,
    )
    .unwrap();
    assert_eq!(
        (
            settings.pool_size.get(),
            settings.pool_wait.as_millis(),
            settings.log_sql,
            mistakes
        ),
        (1, 250, true, vec![])
    );
}

#[test]
fn the_manual_lists_every_setting_and_option() {
    let manual = |page: &str| {
        std::fs::read_to_string(format!("{}/docs/{page}.md", env!("CARGO_MANIFEST_DIR"))).unwrap()
    };
    let (settings, options) = (
        manual("operations") + &manual("authentication"),
        manual("options"),
    );
    let missing: Vec<String> = (settings::DECLARATIONS
        .iter()
        .map(|setting| setting.field.replace('_', "-")))
    .filter(|name| !settings.contains(&format!("`{name}`")))
    .chain(
        options::NAMES
            .iter()
            .map(|names| names[0].to_owned())
            .filter(|name| !options.contains(&format!("`{name}`"))),
    )
    .collect();
    assert_eq!(missing, Vec::<String>::new());
}
