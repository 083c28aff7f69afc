//! Gathers settings from flags, the environment and a TOML file, highest first.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use clap::{Arg, ArgAction, ArgMatches};

use super::ambient::choose_identity;
use super::echo::{echo, suggestion};
use super::settings::DECLARATIONS;
use super::{Settings, can_echo, read_text};

const PREFIX: &str = "MSSQL_FLIGHT_";
/// The test suite's variables, and those that Kubernetes makes for a service named mssql-flight.
const FOREIGN_VARIABLES: &[&str] = &["TEST_", "PORT", "SERVICE_"];

/// For each setting's field, where it was given and its values.
type Given = HashMap<String, (String, Vec<String>)>;

pub fn flags() -> impl Iterator<Item = Arg> {
    DECLARATIONS.iter().map(|setting| {
        let default = setting.default.first().filter(|text| **text != "false");
        let help = format!(
            "{}{}",
            setting.help.trim(),
            default
                .map(|d| format!(" [default: {d}]"))
                .unwrap_or_default()
        );
        let flag = Arg::new(setting.field)
            .long(setting.field.replace('_', "-"))
            .help(help)
            .help_heading(setting.heading)
            .value_name(setting.value_name);
        match setting.default {
            ["false"] => flag.num_args(0..=1).default_missing_value("true"),
            _ if setting.repeats => flag.action(ArgAction::Append),
            _ => flag,
        }
    })
}

/// Adds every mistake that it finds to `mistakes`. The settings are fit for use only if it adds none.
pub fn load(
    flags: &ArgMatches,
    environment: impl IntoIterator<Item = (String, String)>,
    mistakes: &mut Vec<String>,
) -> Option<Settings> {
    let environment: BTreeMap<String, String> = environment.into_iter().collect();
    let mut given = from_environment(environment.clone(), mistakes);
    for setting in DECLARATIONS {
        if let Ok(Some(texts)) = flags.try_get_many::<String>(setting.field) {
            let origin = format!("--{}", setting.field.replace('_', "-"));
            given.insert(setting.field.to_owned(), (origin, texts.cloned().collect()));
        }
    }
    if let Some(path) = given
        .get("config")
        .and_then(|(_, paths)| paths.first().cloned())
    {
        for (field, (origin, mut texts)) in from_file(Path::new(&path), mistakes) {
            match given.get_mut(&field) {
                // Options are settings of their own: one given by flag does not hide the file's others.
                Some((_, higher)) if field == "option" => {
                    texts.append(higher);
                    *higher = texts;
                }
                Some(_) => {}
                None => drop(given.insert(field, (origin, texts))),
            }
        }
    }
    let mut settings = Settings::build(|field| given.get(field).cloned(), mistakes)?;
    let variable = |name: &str| {
        environment
            .get(name)
            .filter(|text| !text.is_empty())
            .cloned()
    };
    if !given.contains_key("identity")
        && let Err(mistake) = choose_identity(&mut settings, variable)
    {
        mistakes.push(mistake.to_owned());
    }
    mistakes.extend(settings.contradictions().into_iter().map(str::to_owned));
    Some(settings)
}

fn from_environment(
    environment: impl IntoIterator<Item = (String, String)>,
    mistakes: &mut Vec<String>,
) -> Given {
    let mut given = Given::new();
    for (variable, text) in environment {
        let Some(name) = variable.strip_prefix(PREFIX) else {
            continue;
        };
        match DECLARATIONS
            .iter()
            .find(|setting| setting.field.eq_ignore_ascii_case(name))
        {
            Some(_) if text.is_empty() => {}
            Some(setting) => {
                let lines = || {
                    text.lines()
                        .filter(|line| !line.trim().is_empty())
                        .map(str::to_owned)
                        .collect()
                };
                // An env file saved on Windows leaves a carriage return.
                let texts = if setting.repeats {
                    lines()
                } else {
                    vec![text.trim_end_matches(['\r', '\n']).to_owned()]
                };
                given.insert(setting.field.to_owned(), (variable, texts));
            }
            None if FOREIGN_VARIABLES
                .iter()
                .any(|start| name.starts_with(start)) => {}
            None => {
                let known: Vec<String> = DECLARATIONS
                    .iter()
                    .map(|setting| setting.field.to_ascii_uppercase())
                    .collect();
                let hint = suggestion(name, known.iter().map(String::as_str))
                    .replace("mean ", &format!("mean {PREFIX}"));
                mistakes.push(format!("unknown environment variable {variable}{hint}"));
            }
        }
    }
    given
}

fn from_file(path: &Path, mistakes: &mut Vec<String>) -> Given {
    let table = read_text(path)
        .map_err(|error| error.message)
        .and_then(|text| {
            // The parser's own message quotes the line, which may hold a password.
            text.parse::<toml::Table>().map_err(|error| {
                let before = error
                    .span()
                    .and_then(|span| text.get(..span.start))
                    .unwrap_or_default();
                format!(
                    "{}, line {}: {}",
                    path.display(),
                    before.split('\n').count(),
                    error.message()
                )
            })
        });
    let mut given = Given::new();
    for (key, value) in table
        .map_err(|mistake| mistakes.push(mistake))
        .unwrap_or_default()
    {
        let shown = if can_echo(&key) {
            key.clone()
        } else {
            echo(&key)
        };
        let (field, origin) = (
            key.replace('-', "_"),
            format!("{shown} in {}", path.display()),
        );
        if !DECLARATIONS.iter().any(|setting| setting.field == field) {
            let known: Vec<String> = DECLARATIONS
                .iter()
                .map(|setting| setting.field.replace('_', "-"))
                .collect();
            mistakes.push(format!(
                "unknown key {origin}{}",
                suggestion(&key, known.iter().map(String::as_str))
            ));
            continue;
        }
        let text = |value: &toml::Value| {
            value
                .as_str()
                .map_or_else(|| value.to_string(), str::to_owned)
        };
        let texts = match &value {
            toml::Value::Array(items) => items.iter().map(text).collect(),
            toml::Value::Table(pairs) if field == "option" => pairs
                .iter()
                .map(|(name, value)| format!("{name}={}", text(value)))
                .collect(),
            toml::Value::Table(_) => {
                mistakes.push(format!("{origin}: expected a value, not a table"));
                continue;
            }
            scalar => vec![text(scalar)],
        };
        if given.insert(field, (origin.clone(), texts)).is_some() {
            mistakes.push(format!(
                "{origin}: it is set twice, with hyphens and with underscores"
            ));
        }
    }
    given
}
