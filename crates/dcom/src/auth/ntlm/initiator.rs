//! The client's side of the handshake: always NTLMv2, with a MIC.

use tagwire_model::Timestamp;

use super::message::{self, Message, Part, attribute};
use super::{Session, flags, hashes};
use crate::auth::Credentials;
use crate::ndr::to_utf16;
use crate::random;

const ASKED: u32 = flags::OPTIONS | flags::UNICODE | flags::REQUEST_TARGET | flags::NTLM;
const REQUIRED: u32 = flags::UNICODE | flags::EXTENDED_SECURITY | flags::KEY_128;
/// The answer repeats the target information, and must fit one fragment.
const MAX_TARGET_INFO: usize = 2048;

/// The first message, which is always the same.
pub(crate) fn negotiate() -> Vec<u8> {
    let parts = [
        Part::Fixed(&ASKED.to_le_bytes()),
        Part::Field(&[]),
        Part::Field(&[]),
        Part::Fixed(&message::VERSION),
    ];
    message::build(message::NEGOTIATE, &parts)
}

/// Answers a CHALLENGE.
pub(crate) fn authenticate(who: &Credentials, token: &[u8]) -> Result<(Vec<u8>, Session), String> {
    let (offered, challenge, info) = Message::open(token, message::CHALLENGE)
        .and_then(|m| Some((m.word(20)?, m.chunk::<8>(24)?, m.field(40)?)))
        .filter(|(.., info)| info.len() <= MAX_TARGET_INFO)
        .ok_or("the peer sent no valid NTLM challenge")?;
    let negotiated = offered & (ASKED | flags::TARGET_INFO);
    let key = random::bytes();

    let now = Timestamp::now().0.to_le_bytes();
    let server_time =
        message::attributes(info).find(|(id, time)| *id == attribute::TIMESTAMP && time.len() == 8);
    let theirs = message::attributes(info).filter(|(id, _)| *id != attribute::FLAGS);
    let info = message::target_info(
        theirs.chain([(attribute::FLAGS, &[attribute::HAS_MIC, 0, 0, 0][..])]),
    );
    let time = server_time.map_or(&now[..], |(_, time)| time);
    let blob =
        [&[1, 1, 0, 0, 0, 0, 0, 0], time, &random::bytes::<8>(), &[0; 4], &info, &[0; 4]].concat();
    let (proof, base_key) = hashes::prove_v2(&who.hash, &who.user, &who.domain, &challenge, &blob);

    let wrapped = hashes::wrap_key(&base_key, key);
    let (key, wrapped) = if negotiated & flags::KEY_EXCHANGE == 0 {
        (base_key, &[][..])
    } else {
        (key, &wrapped[..])
    };
    let session = Session::new(&key, negotiated, false)
        .filter(|_| negotiated & REQUIRED == REQUIRED)
        .ok_or("the peer's NTLM lacks extended session security with 128-bit keys")?;
    let mut answer = message::build(
        message::AUTHENTICATE,
        &[
            Part::Field(&[0; 24]),
            Part::Field(&[&proof[..], &blob].concat()),
            Part::Field(&to_utf16(&who.domain)),
            Part::Field(&to_utf16(&who.user)),
            Part::Field(&[]),
            Part::Field(wrapped),
            Part::Fixed(&negotiated.to_le_bytes()),
            Part::Fixed(&message::VERSION),
            Part::Fixed(&[0; 16]),
        ],
    );
    let mic = hashes::hmac(&key, &[&negotiate(), token, &answer]);
    answer[message::MIC].copy_from_slice(&mic);
    Ok((answer, session))
}
