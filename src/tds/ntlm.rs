//! The client's side of NTLMv2 (MS-NLMP 3.1.5.1 and 3.3.2), with what Extended Protection checks.

use hmac::{Hmac, Mac};
use md4::{Digest, Md4};
use md5::Md5;
use secrecy::zeroize::Zeroizing;
use secrecy::{ExposeSecret, SecretString};

use crate::columns::{Cursor, Parse, ParseError, push_utf16};
use crate::error::{Error, Result};
use crate::secret::random_bytes;

const SIGNATURE: &[u8; 8] = b"NTLMSSP\0";
/// Unicode, a target and its info, NTLM with extended session security, always sign, a version, and
/// 128 bits. TDS neither signs nor seals, so no key is exchanged.
const FLAGS: u32 = 0x2288_8205;
/// No Windows version, and revision 15 of the protocol.
const VERSION: [u8; 8] = [0, 0, 0, 0, 0, 0, 0, 15];
const INTEGRITY_CODE: std::ops::Range<usize> = 72..88;
const SECONDS_FROM_1601_TO_1970: i64 = 11_644_473_600;

/// The ids of AV_PAIR (2.2.2.1).
mod pair {
    pub const END: u16 = 0;
    pub const FLAGS: u16 = 6;
    pub const TIMESTAMP: u16 = 7;
    pub const SERVICE: u16 = 9;
    pub const CHANNEL_BINDING: u16 = 10;
    pub const HAS_INTEGRITY_CODE: u32 = 2;
}

pub(super) struct Ntlm<'a> {
    /// `DOMAIN\name`.
    pub user: &'a str,
    pub password: &'a SecretString,
    /// The server's principal name.
    pub service: String,
    pub channel_binding: Option<Vec<u8>>,
}

struct Challenge<'a> {
    flags: u32,
    nonce: [u8; 8],
    pairs: Vec<(u16, &'a [u8])>,
}

impl<'a> Challenge<'a> {
    fn read(message: &'a [u8]) -> Parse<Self> {
        let mut cursor = Cursor::new(message);
        if (&cursor.array()?, cursor.u32()?) != (SIGNATURE, 2) {
            return Err(ParseError::Malformed("another message".into()));
        }
        let (_target_name, flags, nonce) = (cursor.u64()?, cursor.u32()?, cursor.array()?);
        let (_reserved, length, _room) = (cursor.u64()?, cursor.u16()?, cursor.u16()?);
        let mut info = Cursor::new(message);
        info.take(cursor.u32()? as usize)?;
        let (mut info, mut pairs) = (Cursor::new(info.take(length.into())?), Vec::new());
        while !info.rest().is_empty()
            && let (id @ 1.., length) = (info.u16()?, info.u16()?)
        {
            pairs.push((id, info.take(length.into())?));
        }
        Ok(Self {
            flags,
            nonce,
            pairs,
        })
    }

    fn get<const N: usize>(&self, wanted: u16) -> Option<[u8; N]> {
        let (_, value) = self.pairs.iter().find(|(id, _)| *id == wanted)?;
        (*value).try_into().ok()
    }
}

impl Ntlm<'_> {
    pub fn negotiate() -> Vec<u8> {
        let no_name = [0, 0, 0, 0, 40, 0, 0, 0];
        [
            SIGNATURE,
            &1u32.to_le_bytes()[..],
            &FLAGS.to_le_bytes(),
            &no_name,
            &no_name,
            &VERSION,
        ]
        .concat()
    }

    /// The AUTHENTICATE_MESSAGE for a CHALLENGE_MESSAGE.
    pub fn answer(&self, message: &[u8]) -> Result<Vec<u8>> {
        let malformed = || Error::protocol("its NTLM challenge is malformed");
        let challenge = Challenge::read(message).map_err(|_| malformed())?;
        let (domain, name) = self.user.split_once('\\').unwrap_or(("", self.user));
        let key = response_key(self.password.expose_secret(), name, domain);
        let (own_nonce, server_time) = (random_bytes()?, challenge.get(pair::TIMESTAMP));
        let now = (chrono::Utc::now().timestamp() + SECONDS_FROM_1601_TO_1970) * 10_000_000;
        let time = server_time.unwrap_or(now.to_le_bytes());
        // A server that gives its time expects an integrity code, and no LM response.
        let info = self.target_info(&challenge, server_time.is_some());
        let (response, session_key) = nt_response(&key, challenge.nonce, own_nonce, time, &info);
        let lm = server_time.map_or_else(
            || lm_response(&key, challenge.nonce, own_nonce),
            |_| vec![0; 24],
        );

        let (mut answer, mut payload) = ([SIGNATURE, &3u32.to_le_bytes()[..]].concat(), Vec::new());
        // The last two are the workstation and the session key.
        for field in [
            lm,
            response,
            utf16(domain),
            utf16(name),
            Vec::new(),
            Vec::new(),
        ] {
            let length = u16::try_from(field.len()).map_err(|_| malformed())?;
            answer.extend([length.to_le_bytes(); 2].concat());
            answer.extend(((INTEGRITY_CODE.end + payload.len()) as u32).to_le_bytes());
            payload.extend(field);
        }
        answer.extend((challenge.flags & FLAGS).to_le_bytes());
        answer.extend(VERSION);
        answer.resize(INTEGRITY_CODE.end, 0);
        answer.extend(payload);
        if server_time.is_some() {
            let code = hmac_md5(&session_key, &[&Self::negotiate(), message, &answer]);
            answer[INTEGRITY_CODE].copy_from_slice(&code[..]);
        }
        Ok(answer)
    }

    /// The server's pairs, and ours. The response signs them all.
    fn target_info(&self, challenge: &Challenge, has_integrity_code: bool) -> Vec<u8> {
        let flags = challenge.get(pair::FLAGS).map_or(0, u32::from_le_bytes)
            | if has_integrity_code {
                pair::HAS_INTEGRITY_CODE
            } else {
                0
            };
        // RFC 2744's structure, with no addresses. Zeros say that there is no channel.
        let binding: [u8; 16] = self.channel_binding.as_ref().map_or([0; 16], |data| {
            Md5::digest([&[0; 16], &(data.len() as u32).to_le_bytes()[..], data].concat()).into()
        });
        let (flags, service) = (flags.to_le_bytes(), utf16(&self.service));
        let own: [(u16, &[u8]); 4] = [
            (pair::FLAGS, &flags),
            (pair::SERVICE, &service),
            (pair::CHANNEL_BINDING, &binding),
            (pair::END, &[]),
        ];
        let theirs =
            (challenge.pairs.iter()).filter(|(id, _)| own.iter().all(|(own, _)| own != id));
        (theirs.chain(&own))
            .flat_map(|(id, value)| {
                [
                    &id.to_le_bytes(),
                    &(value.len() as u16).to_le_bytes(),
                    *value,
                ]
                .concat()
            })
            .collect()
    }
}

type Key = Zeroizing<[u8; 16]>;

fn utf16(text: &str) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(2 * text.len());
    push_utf16(text, &mut bytes);
    bytes
}

fn hmac_md5(key: &Key, parts: &[&[u8]]) -> Key {
    let mut mac = Hmac::<Md5>::new_from_slice(&key[..]).expect("HMAC takes a key of any length");
    parts.iter().for_each(|part| mac.update(part));
    Key::new(mac.finalize().into_bytes().into())
}

/// NTOWFv2.
fn response_key(password: &str, name: &str, domain: &str) -> Key {
    // Windows maps one character to one, so ß stays.
    let upper = |c: char| {
        Some(c.to_uppercase())
            .filter(|upper| upper.len() == 1)
            .and_then(|mut upper| upper.next())
    };
    let name: String = name.chars().map(|c| upper(c).unwrap_or(c)).collect();
    let hash = Key::new(Md4::digest(Zeroizing::new(utf16(password))).into());
    hmac_md5(&hash, &[&utf16(&name), &utf16(domain)])
}

/// Also the session key.
fn nt_response(
    key: &Key,
    nonce: [u8; 8],
    own_nonce: [u8; 8],
    time: [u8; 8],
    info: &[u8],
) -> (Vec<u8>, Key) {
    let signed = [
        &[1, 1, 0, 0, 0, 0, 0, 0],
        &time,
        &own_nonce,
        &[0; 4][..],
        info,
        &[0; 4],
    ]
    .concat();
    let proof = hmac_md5(key, &[&nonce, &signed]);
    ([&proof[..], &signed].concat(), hmac_md5(key, &[&proof[..]]))
}

fn lm_response(key: &Key, nonce: [u8; 8], own_nonce: [u8; 8]) -> Vec<u8> {
    [&hmac_md5(key, &[&nonce, &own_nonce])[..], &own_nonce].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// MS-NLMP 4.2.4.3.
    fn example_challenge() -> Vec<u8> {
        hex::decode(
            "4e544c4d53535000020000000c000c003800000033828ae20123456789abcdef0000000000000000\
             2400240044000000060070170000000f53006500720076006500720002000c0044006f006d006100\
             69006e0001000c0053006500720076006500720000000000",
        )
        .unwrap()
    }

    #[test]
    fn the_specifications_worked_example() {
        let message = example_challenge();
        let challenge = Challenge::read(&message).unwrap();
        assert_eq!(
            challenge.pairs,
            [(2, &utf16("Domain")[..]), (1, &utf16("Server"))]
        );
        let key = response_key("Password", "User", "Domain");
        assert_eq!(hex::encode(*key), "0c868a403bfd7a93a3001ef22ef02e3f");
        let (response, session_key) =
            nt_response(&key, challenge.nonce, [0xAA; 8], [0; 8], &message[68..]);
        assert_eq!(
            hex::encode(&response[..16]),
            "68cd0ab851e51c96aabc927bebef6a1c"
        );
        assert_eq!(response.len(), 0x54);
        assert_eq!(
            hex::encode(*session_key),
            "8de40ccadbc14a82f15cb0ad0de95ca3"
        );
        assert_eq!(
            hex::encode(lm_response(&key, challenge.nonce, [0xAA; 8])),
            "86c35097ac9cec102554764a57cccc19aaaaaaaaaaaaaaaa"
        );
    }

    #[test]
    fn a_cut_or_altered_challenge_is_an_error_or_an_answer() {
        let (password, message) = ("p".into(), example_challenge());
        let ntlm = Ntlm {
            user: "D\\u",
            password: &password,
            service: "s".into(),
            channel_binding: None,
        };
        for at in 0..message.len() {
            assert!(ntlm.answer(&message[..at]).is_err());
            let mut altered = message.clone();
            altered[at] = 0xFF;
            assert!(
                ntlm.answer(&altered)
                    .ok()
                    .is_none_or(|answer| answer.starts_with(SIGNATURE))
            );
        }
    }
}
