//! The binary, as scripts use it. The server without `--config` is among the peer tests, which have
//! a network of their own.

use std::io::{BufRead, BufReader};
use std::net::{TcpListener, TcpStream};
use std::process::{Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::json;

const STORED: &str = "tests/stored/v1/every-key.toml";

fn tagwire(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_tagwire"));
    command.args(arguments).env("TAGWIRE_STATE_DIR", env!("CARGO_TARGET_TMPDIR"));
    command
}

/// The exit status, standard output and standard error.
fn run(arguments: &[&str]) -> (i32, String, String) {
    let output = tagwire(arguments).output().expect("tagwire starts");
    let text = |bytes| String::from_utf8(bytes).expect("the output is UTF-8");
    (output.status.code().expect("no signal ended it"), text(output.stdout), text(output.stderr))
}

#[test]
fn check_lists_tags_for_programs_and_for_people() {
    let (status, out, _) = run(&["check", STORED, "--json"]);
    let tags: Vec<serde_json::Value> = out.lines().map(|line| line.parse().unwrap()).collect();
    assert_eq!(status, 0);
    assert!(tags.contains(&json!({
        "item": "Kessel.Süd.Level", "type": "float64", "access": "read_write", "address": "", "description": "Water level",
    })));

    let (status, out, _) = run(&["check", STORED]);
    let serial = out.lines().find(|line| line.contains("Serial")).unwrap();
    assert_eq!((status, out.lines().count()), (0, tags.len() + 1));
    assert_eq!(
        serial.split_whitespace().collect::<Vec<_>>(),
        ["Kessel.Süd.Serial", "string", "read"]
    );
}

#[test]
fn a_failure_is_status_1_and_wrong_usage_2() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("bad.toml");
    std::fs::write(&path, "version = 1\n\n[dcom]\nlisen = '127.0.0.1:0'\n").unwrap();
    let path = path.to_str().unwrap();
    let expected = format!("error: {path}:4:1: unknown key \"lisen\"; did you mean \"listen\"?\n");
    assert_eq!(run(&["check", path]), (1, String::new(), expected.clone()));
    assert_eq!(run(&["serve", "--config", path]), (1, String::new(), expected));
    assert_eq!(run(&["check", "missing.toml"]).0, 1);
    assert_eq!([run(&["check"]).0, run(&["serve", "--nope"]).0, run(&[]).0], [2; 3]);
}

#[test]
fn a_configured_port_that_is_taken_is_an_error() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let (address, file) = (taken.local_addr().unwrap(), tempfile::NamedTempFile::new().unwrap());
    std::fs::write(&file, format!("version = 1\n[dcom]\nlisten = '{address}'")).unwrap();
    let (status, out, log) = run(&["serve", "--config", file.path().to_str().unwrap()]);
    assert_eq!((status, &*out), (1, ""));
    assert!(log.contains(&format!("cannot listen on {address}")), "{log}");
}

#[test]
fn serve_outlives_a_hang_up_and_a_closed_log_and_stops_cleanly() {
    for signal in [Signal::INT, Signal::TERM] {
        let mut server = tagwire(&["serve", "--config", STORED])
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let ready = BufReader::new(server.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        let address =
            ready.strip_prefix("ready opcda://").unwrap().strip_suffix("/Tagwire.DA.1").unwrap();

        kill_process(Pid::from_child(&server), Signal::HUP).unwrap();
        let mut log = BufReader::new(server.stderr.take().unwrap()).lines();
        assert!(log.any(|line| line.unwrap().contains("SIGHUP")));
        drop(log);
        TcpStream::connect(address).unwrap();

        kill_process(Pid::from_child(&server), signal).unwrap();
        assert_eq!(server.wait().unwrap().code(), Some(0));
    }
}
