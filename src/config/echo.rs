//! How much of a user's text an error may repeat. A connection string can be pasted anywhere.

/// `tableLock`, `table_lock` and `Table Lock` are one name.
pub(super) fn fold(name: &str) -> String {
    name.replace([' ', '_'], "").to_ascii_lowercase()
}

/// False for whatever looks like a piece of a connection string, a URL with a login, or a key.
pub fn can_echo(text: &str) -> bool {
    let is_port_or_drive = |after: &str| after.starts_with('\\') || after.parse::<u32>().is_ok();
    !text.contains(['=', ';', '@', '{', '\n'])
        && text
            .rsplit_once(':')
            .is_none_or(|(_, after)| is_port_or_drive(after))
}

/// The text in quotes, or words that stand in for it.
pub fn echo(text: &str) -> String {
    match can_echo(text) {
        true => format!("{:?}", text.chars().take(80).collect::<String>()),
        false => "(not shown, as it may hold a secret)".to_owned(),
    }
}

/// Whether a value has run on into a secret, which the server would repeat as part of a name.
pub(super) fn swallows_secret(value: &str) -> bool {
    let folded = fold(value);
    [
        "password=",
        "password:",
        "pwd=",
        "pwd:",
        "secret=",
        "token=",
    ]
    .iter()
    .any(|key| folded.contains(key))
}

/// Whether a user's name looks as if the password were stuck to it.
pub(super) fn holds_whole_login(user: &str) -> bool {
    let is_key = |word: &str| ["password", "pwd"].contains(&fold(word).as_str());
    user.contains([':', ';', '/']) || user.split_whitespace().skip(1).any(is_key)
}

/// "; did you mean X?" for the closest of `known`, or nothing if none is close.
pub(super) fn suggestion<'a>(unknown: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let unknown: String = unknown.to_ascii_lowercase().chars().take(64).collect();
    let likeness = |name: &str| strsim::jaro_winkler(&unknown, &name.to_ascii_lowercase());
    let nearest = known
        .into_iter()
        .max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
    nearest
        .filter(|name| likeness(name) > 0.6)
        .map(|name| format!("; did you mean {name}?"))
        .unwrap_or_default()
}
