//! The SDK against a driver's half of the handshake. The real driver meets it among the peer tests.
#![allow(clippy::unwrap_used)]

use std::io::ErrorKind;
use std::time::{Duration, UNIX_EPOCH};

use tagwire_cid::{Application, Fault, Handler, Reading, Session, Tag, TagId, Type, Value};
use tagwire_cid_layout::Shared;

/// Its tags are at 0 and 42, each with one DATA 12 bytes in.
struct Rig {
    driver: Shared,
    writes: Vec<Value>,
    reading: Result<Reading, Fault>,
    /// Whether another write is asked for during the next.
    is_impatient: bool,
}

fn application(test: &str) -> (Application, String) {
    let name = format!("tagwire-test-{}-{test}", std::process::id());
    let mut application = Application::new(&name);
    let mut device = application.device("D");
    device.add(Tag::new("In", Type::Short).read_only());
    device.add(Tag::new("Out", Type::Byte).write_only());
    (application, name)
}

impl Rig {
    fn new(test: &str) -> (Self, Session) {
        let (application, name) = application(test);
        let session = application.open().unwrap();
        (
            Self {
                driver: Shared::open(&name).unwrap(),
                writes: Vec::new(),
                reading: Err(Fault::new(0)),
                is_impatient: false,
            },
            session,
        )
    }

    /// It fails if the SDK holds the lock.
    fn put(&self, at: u64, bytes: &[u8]) {
        self.driver.try_lock().unwrap().unwrap().memory().write_at(bytes, at).unwrap();
    }

    fn get<const N: usize>(&self, at: u64) -> [u8; N] {
        let mut bytes = [0; N];
        self.driver.unguarded().read_at(&mut bytes, at).unwrap();
        bytes
    }
}

impl Handler for Rig {
    fn read(&mut self, _: TagId) -> Result<Reading, Fault> {
        self.reading.clone()
    }

    fn write(&mut self, _: TagId, value: Value) -> Result<(), Fault> {
        self.writes.push(value);
        if std::mem::take(&mut self.is_impatient) {
            self.put(74, &[2]);
            self.put(54, &[1]);
            return Ok(());
        }
        Err(Fault::new(9))
    }
}

#[test]
fn a_reading_a_fault_and_a_value_that_does_not_fit_each_have_their_bytes() {
    let (mut rig, mut session) = Rig::new("reads");
    for (reading, head, value) in [
        (
            Ok(Reading::good(-2.0).quality(0x12C1).time(UNIX_EPOCH)),
            [2, 0, 0, 0, 0, 0, 0xC1, 0x12],
            [0xFE, 0xFF],
        ),
        (Err(Fault::new(7).quality(0x10)), [6, 0, 7, 0, 0, 0, 0x10, 0], [0xFE, 0xFF]),
        (Ok(Reading::good(70_000)), [6, 0, 0x0A, 0, 2, 0x80, 4, 0], [0xFE, 0xFF]),
    ] {
        let is_first = head[0] == 2;
        rig.reading = reading;
        rig.put(12, &[1]);
        session.serve_for(&mut rig, Duration::from_millis(150)).unwrap();
        assert_eq!((rig.get(12), rig.get(32)), (head, value));
        assert_eq!(u64::from_le_bytes(rig.get(20)) == 116_444_736_000_000_000, is_first);
    }
}

#[test]
fn a_writes_late_response_is_not_left_for_the_next() {
    let (mut rig, mut session) = Rig::new("writes");
    rig.is_impatient = true;
    rig.put(74, &[1]);
    rig.put(54, &[1]);
    session.serve_for(&mut rig, Duration::ZERO).unwrap();
    assert_eq!(rig.get(54), [0]);
    session.serve_for(&mut rig, Duration::ZERO).unwrap();
    assert_eq!((rig.get(54), &rig.writes[..]), ([6, 0, 9], &[Value::Byte(1), Value::Byte(2)][..]));
}

#[test]
fn the_memory_is_one_applications_and_ends_with_it() {
    let (rig, session) = Rig::new("twice");
    assert_eq!(application("twice").0.open().err().unwrap().kind(), ErrorKind::AlreadyExists);
    assert!(rig.driver.is_current());
    drop(session);
    assert!(!rig.driver.is_current());
}

#[test]
fn a_declaration_that_cannot_be_is_named() {
    for (tag, expected) in [
        (Tag::new("In", Type::Word), "that of another"),
        (Tag::new("Big", Type::Double).grid(100, 100), "at most 65,535"),
        (Tag::new("None", Type::Word).array(0), "at least one"),
    ] {
        let mut application = Application::new("unused");
        let mut device = application.device("D");
        device.add(Tag::new("In", Type::Word));
        device.add(tag);
        assert!(application.xml().unwrap_err().to_string().contains(expected));
    }
}

#[test]
fn a_second_write_is_not_taken_while_the_first_waits_behind_a_slow_one() {
    struct Slow(Rig);
    impl Handler for Slow {
        fn read(&mut self, tag: TagId) -> Result<Reading, Fault> {
            self.0.read(tag)
        }

        fn write(&mut self, tag: TagId, value: Value) -> Result<(), Fault> {
            std::thread::sleep(Duration::from_millis(30));
            self.0.write(tag, value)
        }
    }
    let (mut application, name) = application("queued");
    application.device("E").add(Tag::new("Out", Type::Byte).write_only());
    let mut session = application.open().unwrap();
    let mut slow = Slow(Rig {
        driver: Shared::open(&name).unwrap(),
        writes: Vec::new(),
        reading: Err(Fault::new(0)),
        is_impatient: false,
    });
    slow.0.put(54, &[1]);
    slow.0.put(96, &[1]);
    session.serve_for(&mut slow, Duration::ZERO).unwrap();
    slow.0.put(96, &[1]);
    session.serve_for(&mut slow, Duration::ZERO).unwrap();
    assert_eq!((slow.0.get(96), slow.0.writes.len()), ([0], 2));
}
