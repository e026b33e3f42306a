//! The errors of the Custom Interface Driver, in the words that its users know.

use tagwire_cid_layout::{Direction, Fault};

use super::Configuration;

/// What is wrong with a register.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Trouble {
    Fault(Fault),
    Code(u32),
    Silence,
}

fn with_support(message: String, configuration: &Configuration) -> String {
    if configuration.support.is_empty() {
        message
    } else {
        format!("{message} Support: {}", configuration.support)
    }
}

pub(super) fn cannot_open(configuration: &Configuration, error: &std::io::Error) -> String {
    let message = format!(
        "Cannot open shared memory file associated with configuration {}. Please verify CIDA is running with proper permissions and configuration name is correct. ({error})",
        configuration.name
    );
    with_support(message, configuration)
}

pub(super) fn unable(
    configuration: &Configuration,
    device: &str,
    offset: u32,
    direction: Direction,
    trouble: Trouble,
) -> String {
    let (verb, what) =
        if direction == Direction::Read { ("read from", "read") } else { ("write to", "write") };
    let reason = match trouble {
        Trouble::Fault(fault @ Fault::Corrupt(_)) => {
            format!("Register corrupted. ({})", fault.detail())
        }
        Trouble::Fault(Fault::NoAccess) => format!("Register is not configured for {what} access."),
        Trouble::Fault(fault @ Fault::Type(_)) => {
            format!("Register value type is not configured for {what} data. ({})", fault.detail())
        }
        Trouble::Code(code) => format!("CIDA {} returned error code {code}.", configuration.name),
        Trouble::Silence => "No response came in time.".into(),
    };
    with_support(
        format!("Unable to {verb} register {offset} on device {device}. {reason}"),
        configuration,
    )
}
