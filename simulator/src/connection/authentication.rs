//! Verifies NTLM responses, Kerberos tickets and access tokens; each check gives the login's name.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use md4::{Digest, Md4};
use md5::Md5;
use ring::hmac;
use ring::rand::{SecureRandom, SystemRandom};

use crate::config::Config;
use crate::error::{Result, Stop};
use crate::tds::wire::{SSPI, Wire};
use crate::types::collation::{from_utf16, utf16};
use crate::types::same_name;

pub const NTLM_SIGNATURE: &[u8] = b"NTLMSSP\0";
const SSPI_TOKEN: u8 = 0xED;
const AUDIENCE: &str = "https://database.windows.net/";
/// Unicode, a target name and target info, NTLM with extended session security, and a version.
const CHALLENGE_FLAGS: u32 = 0x0289_0205;

fn exchange(wire: &mut Wire, token: &[u8]) -> Result<Vec<u8>> {
    wire.sized_token(SSPI_TOKEN, token);
    wire.end_message()?;
    wire.read_message(SSPI)
}

pub fn ntlm(config: &Config, wire: &mut Wire, negotiate: &[u8]) -> Result<Option<String>> {
    let mut nonce = [0; 8];
    SystemRandom::new()
        .fill(&mut nonce)
        .map_err(|_| Stop::Closed)?;
    let requested = negotiate
        .get(12..)
        .and_then(|rest| rest.first_chunk())
        .map_or(0, |flags| u32::from_le_bytes(*flags));

    let name = utf16("SIM");
    let pair = |id: u8| [&[id, 0, name.len() as u8, 0], &name[..]].concat();
    let target_info = [pair(2), pair(1), vec![0; 4]].concat();
    let field = |bytes: &[u8], offset: usize| {
        [
            bytes.len() as u8,
            0,
            bytes.len() as u8,
            0,
            offset as u8,
            0,
            0,
            0,
        ]
    };
    let challenge = [
        NTLM_SIGNATURE,
        &[2, 0, 0, 0],
        &field(&name, 56),
        &((requested | CHALLENGE_FLAGS) & !2).to_le_bytes(),
        &nonce,
        &[0; 8],
        &field(&target_info, 56 + name.len()),
        &[10, 0, 0, 0, 0, 0, 0, 15],
        &name,
        &target_info,
    ];
    Ok(verify_ntlm_v2(
        config,
        &nonce,
        &exchange(wire, &challenge.concat())?,
    ))
}

fn verify_ntlm_v2(config: &Config, nonce: &[u8], message: &[u8]) -> Option<String> {
    let field = |at: usize| {
        let length = u16::from_le_bytes(*message.get(at..)?.first_chunk()?);
        let offset = u32::from_le_bytes(*message.get(at + 4..)?.first_chunk()?);
        message.get(offset as usize..)?.get(..length.into())
    };
    let (proof, blob) = field(20)?.split_at_checked(16)?;
    let (domain, user) = (from_utf16(field(28)?), from_utf16(field(36)?));
    let (login, password) = config
        .ntlm_logins
        .iter()
        .find(|(login, _)| same_name(login, &format!("{domain}\\{user}")))?;
    let key = hmac_md5(
        &Md4::digest(utf16(password)),
        &utf16(&(user.to_uppercase() + &domain)),
    );
    (hmac_md5(&key, &[nonce, blob].concat()) == proof).then(|| login.clone())
}

fn hmac_md5(key: &[u8], message: &[u8]) -> Vec<u8> {
    let pad =
        |byte: u8| -> Vec<u8> { (0..64).map(|at| key.get(at).unwrap_or(&0) ^ byte).collect() };
    let inner = Md5::digest([&pad(0x36), message].concat());
    Md5::digest([&pad(0x5C), &inner[..]].concat()).to_vec()
}

#[cfg(feature = "kerberos")]
pub fn kerberos(config: &Config, wire: &mut Wire, ticket: &[u8]) -> Result<Option<String>> {
    use libgssapi::context::{SecurityContext, ServerCtx};

    if config.kerberos_keytab.is_none() {
        return Ok(None);
    }
    let mut context = ServerCtx::new(None);
    let mut token = ticket.to_vec();
    loop {
        match context.step(&token, None) {
            Ok(Some(reply)) if !context.is_complete() => token = exchange(wire, &reply)?,
            Ok(reply) => {
                // The last token proves the server to the client, and leads the login response.
                if let Some(reply) = reply {
                    wire.sized_token(SSPI_TOKEN, &reply);
                }
                return Ok(context.source_name().ok().map(|name| name.to_string()));
            }
            Err(error) => {
                tracing::warn!(%error, "the simulator refused a Kerberos ticket");
                return Ok(None);
            }
        }
    }
}

#[cfg(not(feature = "kerberos"))]
pub fn kerberos(config: &Config, _: &mut Wire, _: &[u8]) -> Result<Option<String>> {
    if config.kerberos_keytab.is_some() {
        tracing::warn!("the simulator was built without the kerberos feature");
    }
    Ok(None)
}

pub fn access_token(config: &Config, token: &str) -> Option<String> {
    let json = |part: &str| {
        serde_json::from_slice::<serde_json::Value>(&URL_SAFE_NO_PAD.decode(part).ok()?).ok()
    };
    let (signed, signature) = token.rsplit_once('.')?;
    let key = hmac::Key::new(hmac::HMAC_SHA256, config.token_key.as_ref()?.as_bytes());
    hmac::verify(
        &key,
        signed.as_bytes(),
        &URL_SAFE_NO_PAD.decode(signature).ok()?,
    )
    .ok()?;

    let (header, claims) = signed.split_once('.')?;
    let claims = json(claims)?;
    let now = chrono::Utc::now().timestamp_millis() as f64 / 1000.0;
    if json(header)?["alg"] != "HS256"
        || claims["aud"] != AUDIENCE
        || claims["exp"].as_f64()? <= now
    {
        return None;
    }
    ["upn", "appid", "sub"]
        .iter()
        .find_map(|claim| claims[claim].as_str())
        .map(String::from)
}
