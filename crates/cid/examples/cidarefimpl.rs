//! The reference application: two devices, with a tag of every type.
//!
//! `cidarefimpl -exportconfig [FILE]` writes its XML. Otherwise it serves until it is stopped, and what can be
//! written ramps every second, unless `--steady` is given. `--group NAME` lets that group open the memory.

use std::time::{Duration, Instant, SystemTime};

use tagwire_cid::{Application, Fault, Handler, Reading, Tag, TagId, Type, Value};

struct Cell {
    value: Value,
    /// When it last changed, if it ramps.
    changed: Option<Instant>,
}

struct Simulation(Vec<Cell>);

fn ramp(value: &mut Value) {
    match value {
        Value::Boolean(x) => *x = !*x,
        Value::Char(x) => *x = x.wrapping_add(1),
        Value::Byte(x) => *x = x.wrapping_add(1),
        Value::Short(x) => *x = x.wrapping_add(1),
        Value::Word(x) => *x = x.wrapping_add(1),
        Value::Long(x) => *x = x.wrapping_add(1),
        Value::DWord(x) => *x = x.wrapping_add(1),
        Value::Float(x) => *x += 1.0,
        Value::Double(x) => *x += 1.0,
        Value::Date(_) => *value = SystemTime::now().into(),
        Value::Array(items) => items.iter_mut().for_each(ramp),
        _ => {}
    }
}

impl Handler for Simulation {
    fn read(&mut self, tag: TagId) -> Result<Reading, Fault> {
        let Cell { value, changed } = &mut self.0[tag.index()];
        if let Some(changed) =
            changed.as_mut().filter(|time| time.elapsed() >= Duration::from_secs(1))
        {
            *changed = Instant::now();
            ramp(value);
        }
        Ok(Reading::good(value.clone()))
    }

    fn write(&mut self, tag: TagId, value: Value) -> Result<(), Fault> {
        let cell = &mut self.0[tag.index()];
        *cell = Cell { value, changed: cell.changed.map(|_| Instant::now()) };
        Ok(())
    }
}

fn main() -> std::io::Result<()> {
    let arguments: Vec<String> = std::env::args().collect();
    let program = std::env::current_exe()?;
    let mut application =
        Application::new(&program.file_stem().unwrap_or_default().to_string_lossy());
    if let Some(pair) = arguments.windows(2).find(|pair| pair[0] == "--group") {
        application.share_with_group(&pair[1]);
    }
    let support = application.support();
    support.company = "My Company".into();
    support.phone = "1-888-555-1212".into();
    support.email = "support@mycompany.example".into();
    support.configuration_hint = "Run it with -exportconfig.".into();
    support.runtime_hint = "Run it with no arguments.".into();

    // Each name, type and first value, and the rows of five in its array.
    let kinds = [
        ("Bool", Type::Boolean, Value::Boolean(false), 1),
        ("Char", Type::Char, Value::Char(0), 2),
        ("Byte", Type::Byte, Value::Byte(0), 2),
        ("Short", Type::Short, Value::Short(0), 2),
        ("Word", Type::Word, Value::Word(0), 2),
        ("Long", Type::Long, Value::Long(0), 2),
        ("DWord", Type::DWord, Value::DWord(0), 2),
        ("Float", Type::Float, Value::Float(0.0), 1),
        ("Double", Type::Double, Value::Double(0.0), 1),
        ("Date", Type::Date, Value::Date(0.0), 1),
        ("String", Type::String(15), Value::from(""), 1),
    ];
    let ramping = (!arguments.iter().any(|argument| argument == "--steady")).then(Instant::now);
    let mut cells = Vec::new();

    let mut device = application.device("Device1");
    for (name, of, value, _) in &kinds {
        device.add(
            Tag::new(&format!("{name}Tag"), *of).description(&format!("An example of a {name}")),
        );
        cells.push(Cell { value: value.clone(), changed: ramping });
    }
    device.add(Tag::new("ReadOnlyStringTag", Type::String(15)).read_only());
    cells.push(Cell { value: "".into(), changed: None });
    for (name, of, value, rows) in kinds {
        let tag = Tag::new(&format!("{name}Array"), of);
        device.add(if rows == 1 { tag.array(5) } else { tag.grid(rows, 5) });
        cells.push(Cell { value: vec![value; 5 * usize::from(rows)].into(), changed: ramping });
    }

    let mut device = application.device("MotionController1").identifier("192.168.1.10");
    for (tag, value, changed) in [
        (
            Tag::new("FaultString", Type::String(100)).group("X Axis.Status").read_only(),
            "".into(),
            None,
        ),
        (
            Tag::new("ServoStatus", Type::DWord).group("X Axis.Status").read_only(),
            Value::DWord(0),
            None,
        ),
        (Tag::new("Position", Type::Float).group("X Axis"), Value::Float(0.0), ramping),
        (
            Tag::new("Acceleration", Type::Float).group("X Axis").read_only(),
            Value::Float(0.0),
            None,
        ),
    ] {
        device.add(tag);
        cells.push(Cell { value, changed });
    }
    application.run(Simulation(cells))
}
