use tagwire_engine::Engine;
use tagwire_fronts::dcom::Level;
use tagwire_model::{Eu, Role};

use super::*;

fn stored() -> Config {
    Config::load(Path::new("tests/stored/v1/every-key.toml")).unwrap()
}

#[test]
fn format_1_users_and_settings_keep_their_meaning() {
    let config = stored();
    let users: Vec<_> =
        config.users.iter().map(|u| (&*u.name, u.password.expose(), u.role)).collect();
    assert_eq!(
        users,
        [
            ("operator", "change-me", Role::Write),
            ("viewer", "from-a-file", Role::Read),
            ("engineer", "tagwire", Role::Admin)
        ]
    );
    assert_eq!(config.job_timeout.as_millis(), 5000);

    let Dcom { listen, settings } = config.dcom.unwrap();
    assert_eq!(listen.to_string(), "127.0.0.1:0");
    assert!(settings.ntlm_v1 && settings.anonymous_server_list);
    assert_eq!(settings.prog_id.unwrap(), "Old.Server.1");
    assert_eq!(settings.clsid.unwrap().to_string(), "f8582cf2-88fb-11d0-b850-00c0f0104305");
    let (options, limits) = (settings.options, settings.limits);
    assert_eq!((options.min_level, options.ping_timeout.as_secs()), (Level::Privacy, 600));
    assert_eq!(options.advertise, Some(("gateway.example".into(), Some(2135))));
    assert_eq!(
        [
            options.max_message,
            options.max_connections,
            limits.max_groups,
            limits.max_items,
            options.max_objects
        ],
        [1_000_000, 11, 12, 13, 14]
    );
    let (callbacks, credentials) =
        (&options.callbacks, options.callbacks.credentials.as_ref().unwrap());
    assert_eq!((&*credentials.domain, &*credentials.user), ("PLANT", "opc"));
    assert_eq!((callbacks.login_required, callbacks.timeout.as_secs()), (true, 2));
    assert_eq!(callbacks.hosts, ["hmi1.example", "192.0.2.7"]);
}

#[tokio::test]
async fn format_1_tags_keep_their_values() {
    let engine = Engine::start(stored().space, DEFAULT_JOB_TIMEOUT);
    let item = |name: &str| engine.space().resolve(&format!("Kessel.Süd.{name}"));
    for (name, expected) in [
        ("Level", "float64 45.0"),
        ("Mode", "uint8 1"),
        ("Serial", "string \"T-17\""),
        ("Open", "bool true"),
        ("Total", "uint64 18446744073709551615"),
        ("Price", "currency 12.3456"),
        ("Filled", "date 2026-01-05T09:00:00"),
        ("Profile", "int16[] [1, -2, 16]"),
        ("Unset", "float32 0.0"),
    ] {
        let value = &engine.read(&[item(name)]).await[0].value;
        assert_eq!(format!("{} {value}", value.var_type()), expected);
    }
    assert_eq!(item("Level").unwrap().info().eu, Eu::Analog { low: 40.0, high: 70.0 });
    assert_eq!(item("Level").unwrap().info().units, "cm");
    assert_eq!(item("Mode").unwrap().info().eu, Eu::Enumerated(vec!["Off".into(), "On".into()]));
    assert!(engine.space().resolve("Bulk.1").is_ok() && engine.space().resolve("Bulk.2").is_err());
}

#[test]
fn format_1_gateways_keep_their_meaning() {
    let config = Config::load(Path::new("tests/stored/v1/gateway.toml")).unwrap();
    let declared: Vec<_> =
        config.space.items().map(|item| format!("{} {}", item.id(), item.info().address)).collect();
    assert_eq!(declared, ["Dcs.Gap S7:[Line 1]DB1,REAL0", "Dcs.Boiler.Level Boiler.Level"]);
    let Adapter { read, write, settings } = config.adapter.unwrap();
    assert_eq!(
        (read.port(), write.unwrap().port(), settings.allow.unwrap().len()),
        (5444, 5445, 2)
    );
    assert_eq!((settings.rate.ms(), settings.timeout.as_secs()), (500, 2));
    let listed: Vec<_> =
        settings.items.iter().map(|listed| (&*listed.name, listed.writable)).collect();
    assert_eq!(listed, [(&b"Dcs.Unlisted"[..], true), (b"Medzera \xE8", false)]);
}

#[test]
fn format_1_public_groups_keep_their_meaning() {
    let groups =
        Config::load(Path::new("tests/stored/v1/public-groups.toml")).unwrap().public_groups;
    let groups: Vec<_> = groups
        .iter()
        .map(|group| (&*group.name, group.items.join(","), group.rate.ms(), group.deadband))
        .collect();
    assert_eq!(
        groups,
        [
            ("Overview", "Random.Int4,Triangle Waves.Real8".into(), 250, 1.5),
            ("Plain", String::new(), 1000, 0.0)
        ]
    );
}

/// An item's type, rights, rates and value; and its quality.
async fn summary(engine: &Engine, id: &str) -> (String, String) {
    let item = engine.resolve(id).unwrap();
    let (info, sample) = (item.info(), engine.read(&[Ok(item)]).await.remove(0));
    let rates = format!("{} {:?}", info.min_rate_ms, info.own_rate_ms);
    (
        format!("{} {} {rates}: {}", info.canonical_type, info.access.name(), sample.value),
        sample.quality.to_string(),
    )
}

#[tokio::test]
async fn format_1_devices_keep_their_meaning() {
    let engine = Engine::start(
        Config::load(Path::new("tests/stored/v1/devices.toml")).unwrap().space,
        DEFAULT_JOB_TIMEOUT,
    );
    for (id, expected) in [
        ("Boiler.Flow", "float32 read 200 Some(500): -40.0 Good (local override)"),
        ("Boiler.Mode", "uint16 read_write 200 None: 0 Good (local override)"),
        ("Boiler.Pump.Fault", "bool read_write 200 None: false Good (local override)"),
        ("Boiler.40009[2]@int32", "int32[] read 200 None: [0, 0] Good (local override)"),
        ("Meter.Volts", "float32[] read 0 None: [] Bad (out of service)"),
    ] {
        let (summary, quality) = summary(&engine, id).await;
        assert_eq!(format!("{summary} {quality}"), expected);
    }
    assert_eq!(
        ["PT101.PV", "TT102.LoopCurrent"].map(|id| engine.resolve(id).unwrap().info().min_rate_ms),
        [250; 2]
    );
}

#[cfg(feature = "cid")]
#[tokio::test]
async fn format_1_driver_applications_keep_their_meaning() {
    let engine = Engine::start(
        Config::load(Path::new("tests/stored/v1/cid.toml")).unwrap().space,
        DEFAULT_JOB_TIMEOUT,
    );
    for (id, expected) in [
        ("Robot.Arm.Axis.Position", "float32 read 50 Some(100): 0.0"),
        ("Robot.Arm.Count", "uint16 read_write 50 None: 0"),
        ("Robot.Extra.Names", "string[] read_write 1000 None: [\"\", \"\"]"),
        ("Robot.Arm._System._Identifier", "string read 0 None: \"arm 2\""),
        ("Robot.Extra._System._Support", "string read 0 None: \"Call the workshop\""),
    ] {
        assert_eq!(summary(&engine, id).await.0, expected);
    }
}

#[cfg(feature = "cid")]
#[test]
fn errors_in_driver_applications_name_their_place() {
    assert_errors(
        "[[source]]\nname = 'R'\ndriver = 'cid'\n",
        "",
        &[
            ("size = 10", "f:2:1: this source needs the key \"file\" or"),
            ("configuration = 'a/b'", "f:5:17: configuration has a slash"),
            ("file = 'tests/stored/v1/cid.xml'\nsize = 80", "f:5:8: tests/stored/v1/cid.xml:7:"),
            (
                "configuration = 'a'\ndevices = [{ name = 'D', tags = [{ name = 'T', address = '40001' }] }]",
                "f:6:58: \"T\" at \"40001\": an address is D",
            ),
            (
                "configuration = 'robot'\n[[source]]\nname = 'S'\ndriver = 'cid'\nfile = 'tests/stored/v1/cid.xml'",
                "f:9:8: the configuration name \"robot\" is already that of source \"R\"",
            ),
        ],
    );
}

#[test]
fn defaults_are_closed() {
    let config = Config::parse(Path::new("f"), "version = 1\n[dcom]").unwrap();
    let Dcom { listen, settings } = config.dcom.unwrap();
    assert_eq!(
        (listen.to_string(), settings.options.min_level),
        ("127.0.0.1:135".into(), Level::Integrity)
    );
    assert!(!settings.ntlm_v1 && !settings.anonymous_server_list);
    assert_eq!(config.job_timeout.as_secs(), 40);
}

fn error(text: &str) -> String {
    Config::parse(Path::new("f"), text).err().expect(text).to_string()
}

#[track_caller]
fn assert_errors(head: &str, tail: &str, cases: &[(&str, &str)]) {
    for (text, expected) in cases {
        let message = error(&format!("version = 1\n{head}{text}{tail}"));
        assert!(message.starts_with(expected), "{text}: {message}");
    }
}

#[test]
fn the_version_is_checked_first() {
    assert_eq!(error("[dcom]"), "f:1:1: the file must start with `version = 1`");
    assert!(
        error("version = 2\n[new]")
            .starts_with("f:1:11: version is 2, but this tagwire reads only version 1")
    );
}

#[test]
fn errors_in_tables_name_their_place() {
    assert_errors(
        "",
        "",
        &[
            ("[dcmo]", "f:2:2: unknown key \"dcmo\"; did you mean \"dcom\"?"),
            ("[dcom]\nminauth = 1", "f:3:1: unknown key \"minauth\"; did you mean \"min_auth\"?"),
            ("[engine]\nzzz = 1", "f:3:1: unknown key \"zzz\"; expected one of job_timeout_ms"),
            (
                "[dcom]\nmin_auth = 'Privat'",
                "f:3:12: min_auth cannot be \"Privat\"; did you mean \"privacy\"?",
            ),
            (
                "[dcom]\nntlm_v1 = 'true'",
                "f:3:11: ntlm_v1 must be true or false, not text in quotes",
            ),
            ("[dcom]\nmax_items = -1", "f:3:13: max_items must be from 1 to"),
            ("[dcom]\nlisten = '0.0.0.0:65536'", "f:3:10: listen must be an IP address"),
            ("[dcom]\nadvertise = 'a[1]'", "f:3:13: advertise must be HOST"),
            ("[dcom]\nadvertise = '0.0.0.0'", "f:3:13: advertise must be HOST"),
            ("[dcom]\nclsid = '123'", "f:3:9: clsid must have the form"),
            ("[dcom]\ncallback_user = 'a'", "f:3:17: callback_user needs callback_password"),
            ("[dcom]\n[dcom]", "f:3:2: duplicate key"),
            ("[user]", "f:2:1: user can stand more than once, so write [[user]]"),
            ("[[user]]\nname = 'a'", "f:2:1: this user needs password"),
            ("[[user]]\nname = 'a'\npassword = ''", "f:4:12: password gives an empty password"),
            (
                "[[user]]\nname = 'a'\npassword_env = 'TAGWIRE_UNSET'",
                "f:4:16: password_env names the variable TAGWIRE_UNSET",
            ),
            (
                "[[user]]\nname = 'a'\npassword_env = 'A=B'",
                "f:4:16: password_env names the variable",
            ),
            (
                "[[user]]\nname = 'a'\npassword_file = 'none'",
                "f:4:17: password_file is of no use: cannot read none",
            ),
            (
                "[[user]]\nname = 'a'\npassword = 'b'\npassword_env = 'C'",
                "f:5:16: password_env is one too many",
            ),
            (
                "[[user]]\nname = 'a'\npassword = 'b'\n[[user]]\nname = 'A'",
                "f:6:8: name \"A\" is already used",
            ),
            (
                "[[source]]\nname = 'a'\nbulk = 1\ndirver = 'memory'",
                "f:5:1: unknown key \"dirver\"; did you mean \"driver\"?",
            ),
            ("[[source]]\nname = 'a'\ndriver = 'memory'\nbulk = 1", "f:5:1: unknown key \"bulk\""),
            ("[[source]]\ndriver = 'memory'", "f:2:1: this table needs the key \"name\""),
            (
                "source = [{ name = 'a', driver = 'simulator' },\n{ name = 'b', driver = 'simulator' }]",
                "f:3:1: the item id \"Random.Int1\" is already used in source \"a\"; give this source a prefix",
            ),
        ],
    );
}

#[test]
fn errors_in_tags_name_their_place() {
    assert_errors(
        "[[source]]\nname = 'T'\ndriver = 'memory'\ntags = [\n{ name = 'a', ",
        " }]",
        &[
            ("type = 'flaot64'", "f:6:22: type cannot be \"flaot64\"; did you mean \"float64\"?"),
            ("type = 'int8', value = 128", "f:6:38: value does not fit int8"),
            ("type = 'int8', value = 1.5", "f:6:38: value must be a whole number"),
            ("type = 'int8', value = '1'", "f:6:38: value must be a number, not text"),
            ("type = 'float32', value = 1e39", "f:6:41: value does not fit float32"),
            ("type = 'float64', value = nan", "f:6:41: value must be a finite number"),
            ("type = 'date', value = 10:00:00", "f:6:38: value must be a date"),
            ("type = 'int8[]', value = [1, 'x']", "f:6:44: value must be a number"),
            ("type = 'int8', eu = [7, 4]", "f:6:35: eu must be [low, high]"),
            ("type = 'string', eu = [4, 7]", "f:6:37: eu needs a numeric type"),
            (
                "type = 'int8', value = 1, states = ['Off']",
                "f:6:38: value is not the number of one of the states",
            ),
            (
                "type = 'int8' },\n{ name = 'a', type = 'bool'",
                "f:7:1: the item id \"T.a\" is already used",
            ),
            (
                "type = 'int8' },\n{ name = 'b.', type = 'bool'",
                "f:7:1: the item id \"T.b.\" has a dot",
            ),
        ],
    );
}

#[test]
fn errors_in_gateways_name_their_place() {
    assert_errors(
        "[[source]]\nname = 'D'\ndriver = 'opcda'\n",
        "",
        &[
            ("url = 'dcs1'", "f:5:7: url is malformed"),
            ("url = 'opcda://h/S'\nauth = 'privacy'", "f:6:8: auth needs a user"),
            (
                "url = 'opcda://h/S'\ngroups = [{ items = ['a', 'a'] }]",
                "f:6:27: \"a\" is already in a group",
            ),
            ("url = 'opcda://h/S'\n[adapter]\nitems = ['E.a']", "f:7:10: no source has the item"),
            (
                "url = 'opcda://h/S'\n[adapter]\nitems = ['D.a', 'D.a']",
                "f:7:17: this name is already in the list",
            ),
            (
                "url = 'opcda://h/S'\n[adapter]\nallow = ['hmi']",
                "f:7:10: allow must list IP addresses",
            ),
        ],
    );
}

#[test]
fn errors_in_devices_name_their_place() {
    assert_errors(
        "[[source]]\nname = 'D'\ndriver = 'Modbus'\naddress = 'plc'\n",
        "",
        &[
            ("baud = 9600", "f:6:8: baud needs a serial port"),
            ("framing = 'rtu'\nunit = 0", "f:7:8: unit must be from 1 to 255"),
            (
                "tags = [{ name = 'a', address = '17' }]",
                "f:6:33: \"a\" at \"17\": an address has five or six digits",
            ),
            ("tags = [{ name = 'a', address = 40001 }]", "f:6:33: address must be text in quotes"),
            (
                "tags = [{ name = 'a', address = '30001', access = 'write' }]",
                "f:6:33: \"a\" at \"30001\": its access is write, but",
            ),
            (
                "tags = [{ name = 'a', address = '40001', scaling = { raw = [0, 0], scaled = [0, 1] } }]",
                "f:6:33: \"a\" at \"40001\": the low and the high",
            ),
            (
                "tags = [{ name = '_System._Error', address = '40001' }]",
                "f:2:1: the item id \"D._System._Error\" is already used",
            ),
            ("tags_csv = 'nope.csv'", "f:6:12: cannot read nope.csv"),
            (
                "zero_based_bits = false\ntags_csv = 'tests/stored/v1/devices.csv'\ntags = [{ name = 'Pump.Fault', address = '00001' }]",
                "f:7:12: tests/stored/v1/devices.csv, row 2: the item id",
            ),
        ],
    );
    assert_errors(
        "[[source]]\nname = 'D'\ndriver = 'hart-ip'\n",
        "",
        &[
            ("address = 'tcp://h'", "f:5:11: address must be HOST or HOST:PORT"),
            ("address = 'h'\nunique_id = '26'", "f:6:13: unique_id must be ten hexadecimal digits"),
        ],
    );
}

#[test]
fn slips_of_syntax_get_a_hint() {
    for (line, hint) in [
        (r#"callback_user = "PLANT\opc""#, "single quotes"),
        (r#"callback_user = "PLANT\user""#, "single quotes"),
        ("max_items = 1,5", "decimal comma"),
        ("min_auth = “privacy”", "curly quotes"),
        ("min_auth\u{a0}= 'privacy'", "no-break space"),
    ] {
        let message = error(&format!("version = 1\n[dcom]\n{line}"));
        assert!(message.starts_with("f:3:") && message.contains(hint), "{message}");
    }
}

#[test]
fn no_error_shows_a_password() {
    for line in [
        "pasword = '31337'",
        "password = 31337",
        "password = x31337",
        "password = '31337",
        "password = ['31337']",
    ] {
        let message = error(&format!("version = 1\n[[user]]\nname = 'a'\n{line}"));
        assert!(message.starts_with("f:4:") && !message.contains("31337"), "{message}");
    }
}
