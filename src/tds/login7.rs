//! Changes to the LOGIN7 message (MS-TDS 2.2.6.4) that tiberius wrote.

/// Where the offset of each later field stands: library, language, database, SSPI, attached file
/// and new password.
const LATER_FIELDS: [usize; 6] = [60, 64, 68, SSPI_FIELD, 82, 86];
const FEATURES_FIELD: usize = 56;
const SSPI_FIELD: usize = 78;

fn offset(login: &[u8], field: usize) -> u16 {
    u16::from_le_bytes([login[field], login[field + 1]])
}

/// Fills an empty field in its place among the others, since some servers read them in order.
fn fill(login: &mut Vec<u8>, field: usize, value: &[u8]) {
    let (at, length) = (usize::from(offset(login, field)), value.len() as u16);
    login.splice(at..at, value.iter().copied());
    login[field + 2..][..2].copy_from_slice(&length.to_le_bytes());
    for later in LATER_FIELDS.into_iter().filter(|later| *later > field) {
        let moved = offset(login, later) + length;
        login[later..][..2].copy_from_slice(&moved.to_le_bytes());
    }
    restate_length(login);
}

fn restate_length(login: &mut [u8]) {
    let length = login.len() as u32;
    login[..4].copy_from_slice(&length.to_le_bytes());
}

/// Makes a login with no user and no features one by integrated security.
pub(super) fn add_sspi(login: &mut Vec<u8>, first_token: &[u8]) {
    const FLAGS: usize = 25;
    const INTEGRATED_SECURITY: u8 = 0x80;
    login[FLAGS] |= INTEGRATED_SECURITY;
    fill(login, SSPI_FIELD, first_token);
}

pub(super) fn set_packet_size(login: &mut [u8], size: u32) {
    login[8..12].copy_from_slice(&size.to_le_bytes());
}

/// Without UTF8_SUPPORT, a server does not exchange UTF-8 columns as they are stored.
pub(super) fn add_utf8_support(login: &mut Vec<u8>) {
    const FLAGS: usize = 27;
    const HAS_FEATURES: u8 = 0x10;
    const UTF8_THEN_END: [u8; 6] = [0x0A, 0, 0, 0, 0, 0xFF];
    if login[FLAGS] & HAS_FEATURES != 0 {
        // tiberius puts its features last.
        login.pop();
    } else if let Ok(features) = u16::try_from(login.len() + 4) {
        login[FLAGS] |= HAS_FEATURES;
        fill(login, FEATURES_FIELD, &u32::from(features).to_le_bytes());
    } else {
        return;
    }
    login.extend(UTF8_THEN_END);
    restate_length(login);
}
