//! The verification trailer (MS-RPCE 2.2.2.13), in which a client repeats under its signature
//! what it said in packets that are not signed.

use super::bind::{NDR, Syntax};
use super::message::Envelope;
use crate::Error;
use crate::ndr::{Ndr, Reader, Writer};

const MAGIC: [u8; 8] = [0x8A, 0xE3, 0x13, 0x71, 0x02, 0xF4, 0x36, 0x71];
/// How far from the end of the arguments the trailer may start.
const REACH: usize = 256;
const BITMASK: u16 = 1;
const CONTEXT: u16 = 2;
const HEADER: u16 = 3;
const LAST: u16 = 0x4000;
const MUST_PROCESS: u16 = 0x8000;

/// Checks the trailer, if the stub ends with one.
pub(super) fn check(
    stub: &[u8],
    envelope: &Envelope,
    interface: Syntax,
    header_signing: bool,
) -> Result<(), Error> {
    let starts = (stub.len().saturating_sub(REACH).next_multiple_of(4)..stub.len()).step_by(4);
    let commands = starts.rev().find_map(|at| commands(stub[at..].strip_prefix(&MAGIC)?));
    for (command, data) in commands.unwrap_or_default() {
        let mut expected = Writer::default();
        let holds = match command & !(LAST | MUST_PROCESS) {
            BITMASK => header_signing || data.first().is_none_or(|bits| bits & 1 == 0),
            CONTEXT => {
                expected.elements(&[interface, NDR]);
                data == expected.finish()
            }
            HEADER => {
                envelope.call_id.put(&mut expected);
                expected.elements(&[envelope.context, envelope.opnum]);
                data.get(8..) == Some(&expected.finish())
            }
            _ => command & MUST_PROCESS == 0,
        };
        if !holds {
            return Err(Error::denied(format!(
                "verification command 0x{command:04X} fails: the bind was changed or replayed"
            )));
        }
    }
    Ok(())
}

/// `None` unless the commands run exactly to the end, since arguments may hold the magic by chance.
fn commands(bytes: &[u8]) -> Option<Vec<(u16, &[u8])>> {
    let r = &mut Reader::new(bytes);
    let mut commands = Vec::new();
    loop {
        let (command, length) = (u16::get(r).ok()?, u16::get(r).ok()?);
        commands.push((command, r.bytes(length.into()).ok()?));
        if command & LAST != 0 {
            return r.rest().is_empty().then_some(commands);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Guid;

    const ENVELOPE: Envelope = Envelope { kind: 0, call_id: 1, context: 0, opnum: 3, object: None };
    const BOUND: Syntax = Syntax { id: Guid::from_u128(7), version: 0 };

    fn stub(interface: Syntax) -> Vec<u8> {
        let mut w = Writer::default();
        w.bytes(b"args");
        w.bytes(&MAGIC);
        w.elements(&[BITMASK, 4, 1, 0, CONTEXT | LAST, 40]);
        w.elements(&[interface, NDR]);
        w.finish()
    }

    #[test]
    fn a_changed_bind_is_found_out() {
        assert!(check(&stub(BOUND), &ENVELOPE, BOUND, true).is_ok());
        assert!(check(&stub(BOUND), &ENVELOPE, BOUND, false).is_err());
        assert!(check(&stub(NDR), &ENVELOPE, BOUND, true).is_err());
    }

    #[test]
    fn the_magic_inside_arguments_is_no_trailer() {
        assert!(check(&[stub(NDR), vec![0; 4]].concat(), &ENVELOPE, BOUND, true).is_ok());
    }
}
