use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use tagwire_model::Secret;

use super::*;
use crate::Guid;
use crate::auth::{Accounts, Credentials, Provider, ntlm};
use crate::rpc::pdu::Trailer;

const INTERFACE: Syntax = Syntax { id: Guid::from_u128(1), version: 0 };

fn user() -> Credentials {
    Credentials::new("operator", &Secret::new("secret"))
}

fn settings() -> Settings {
    let accounts = Accounts::new("host", [user()], false);
    Settings {
        accounts,
        interfaces: vec![INTERFACE],
        is_open: |_| false,
        max_message: 4096,
        max_message_without_login: 4096,
        idle_limit: std::time::Duration::MAX,
    }
}

fn association(settings: &Settings) -> Association<'_> {
    let address = SocketAddr::from(([127, 0, 0, 1], 135));
    Association::new(settings, address, address)
}

fn packet(kind: u8, body: &[u8], auth: (Trailer, &[u8])) -> Vec<u8> {
    let mut out = Vec::new();
    pdu::put(&mut out, Header { kind, flags: flag::WHOLE, call_id: 1 }, body, Some(auth));
    out
}

fn bind_packet(trailer: Trailer, token: &[u8]) -> Vec<u8> {
    let terms = Terms { max_send: 256, max_receive: 256, group: 0 };
    packet(kind::BIND, &bind::encode(terms, 0, INTERFACE), (trailer, token))
}

fn log_in(settings: &Settings, level: Level) -> (Association<'_>, Protection) {
    let trailer = Trailer { provider: Provider::Ntlm as u8, level: level as u8, context: 7 };
    let (mut server, mut ack) = (association(settings), Vec::new());
    server.receive(&mut bind_packet(trailer, &ntlm::negotiate()), &mut ack).unwrap();
    let (token, session) =
        ntlm::authenticate(&user(), Pdu::parse(&mut ack).unwrap().token).unwrap();
    server.receive(&mut packet(kind::AUTH3, &[0; 4], (trailer, &token)), &mut ack).unwrap();
    (server, Protection { trailer, session })
}

fn fragments(stub: &[u8], protection: Option<&mut Protection>) -> Vec<Vec<u8>> {
    let mut bytes = Vec::new();
    Message::request(2, 0, 3, Some(Guid::max()), stub, 256).next_batch(&mut bytes, protection);
    let mut fragments = Vec::new();
    while let Some(header) = bytes.first_chunk() {
        fragments.push(bytes.drain(..pdu::length(header).unwrap()).collect());
    }
    fragments
}

fn deliver(
    server: &mut Association<'_>,
    fragments: Vec<Vec<u8>>,
) -> Result<Option<Request>, Error> {
    for mut fragment in fragments {
        if let Event::Call(request, _) = server.receive(&mut fragment, &mut Vec::new())? {
            return Ok(Some(request));
        }
    }
    Ok(None)
}

#[test]
fn every_length_survives_fragments() {
    let settings = settings();
    for level in [Level::Connect, Level::Integrity, Level::Privacy] {
        let (mut server, mut protection) = log_in(&settings, level);
        for length in 0..700 {
            let stub: Vec<u8> = (0..length).map(|n| n as u8).collect();
            let sent = fragments(&stub, level.signs().then_some(&mut protection));
            assert!(sent.iter().all(|fragment| fragment.len() <= 256));
            let request = deliver(&mut server, sent).unwrap().unwrap();
            assert_eq!((request.stub, request.caller.level), (stub, level));
            assert!(request.caller.login.user().is_some());
        }
    }
}

#[test]
fn no_changed_packet_passes_as_the_user() {
    let settings = settings();
    for at in 0..96 {
        let (mut server, mut protection) = log_in(&settings, Level::Integrity);
        let mut sent = fragments(&[1; 20], Some(&mut protection));
        sent[0][at] ^= 0x10;
        let request = deliver(&mut server, sent).ok().flatten();
        assert!(request.is_none_or(|request| request.caller.login.user().is_none()), "byte {at}");
    }
}

#[test]
fn an_unsigned_fragment_cannot_join_a_signed_call() {
    let settings = settings();
    let (mut server, mut protection) = log_in(&settings, Level::Integrity);
    let unsigned = fragments(&[9; 300], None).remove(0);
    let mut signed_last = Vec::new();
    let mut message = Message::request(2, 0, 3, Some(Guid::max()), &[1; 8], 256);
    message.next_batch(&mut signed_last, None);
    // Signed by hand, since a sender never makes a last fragment alone.
    signed_last[3] &= !flag::FIRST;
    signed_last[8] += 24;
    signed_last[10] = 16;
    signed_last.extend(protection.trailer.encode(0));
    let signature = protection.session.protect(&mut signed_last, 0..0);
    signed_last.extend(signature);
    let error = deliver(&mut server, vec![unsigned, signed_last]).unwrap_err();
    assert!(error.to_string().contains("does not continue"), "{error}");
}

#[test]
fn the_size_limit_is_exact() {
    let settings = settings();
    let (mut server, _) = log_in(&settings, Level::Connect);
    assert!(deliver(&mut server, fragments(&[0; 4096], None)).unwrap().is_some());
    assert_eq!(
        deliver(&mut server, fragments(&[0; 4097], None)).unwrap_err().code,
        Hresult::E_OUTOFMEMORY
    );
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 3000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_damaged_bind_gets_a_well_formed_answer_or_none(
        spnego: bool,
        damage in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>()), 1..4),
        cut in 0usize..8,
    ) {
        let trailer = Trailer { provider: Provider::Spnego as u8, level: 5, context: 0 };
        let token = if spnego { spnego::offer().unwrap() } else { ntlm::negotiate() };
        let mut bytes = bind_packet(trailer, &token);
        bytes.truncate(bytes.len() - cut.saturating_sub(4) * 9);
        for (at, byte) in damage {
            *at.get_mut(&mut bytes) = byte;
        }
        let (settings, mut out) = (settings(), Vec::new());
        let mut server = association(&settings);
        let accepted = server.receive(&mut bytes, &mut out).is_ok();
        prop_assert!(!server.security.trusted);
        prop_assert_eq!(accepted, out.get(2) == Some(&kind::BIND_ACK));
        prop_assert_eq!(out.first_chunk().map_or(0, |header| pdu::length(header).unwrap()), out.len());
    }
}
