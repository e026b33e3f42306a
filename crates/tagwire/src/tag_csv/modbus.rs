//! Modbus addresses after a spreadsheet has taken them for numbers.

use anyhow::Result;
use tagwire_drivers::modbus::Table;
use tagwire_model::VarType;

use super::TagFile;
use crate::config::TagSpec;

/// The leading digits and the rest.
fn split(address: &str) -> (&str, &str) {
    address.split_at(address.find(|c: char| !c.is_ascii_digit()).unwrap_or(address.len()))
}

/// The address in full, if it is short and has one reading. Kepware reads `41` as 400001.
fn lengthened(spec: &TagSpec) -> Result<Option<String>, String> {
    let (digits, rest) = split(&spec.address);
    let Some(number) = digits.parse::<u32>().ok().filter(|_| digits.len() < 5) else {
        return Ok(None);
    };
    let may_be_coil = !rest.starts_with('.')
        && spec.of.is_none_or(|declared| declared.of.element() == VarType::BOOL);
    let by_first_digit = Table::from_digit(digits.as_bytes()[0])
        .zip(digits[1..].parse::<u32>().ok().filter(|number| *number > 0));
    let full = |(table, number): (Table, u32)| format!("{}{number:05}{rest}", table as u8);
    match (may_be_coil.then_some((Table::Coils, number)), by_first_digit) {
        (Some(coil), Some(other)) if coil != other => Err(format!(
            "the address {:?} of {:?} could mean coil {number} ({}) or {} {} ({}); a spreadsheet may have dropped its zeros, so write it in full, as text",
            spec.address,
            spec.name,
            full(coil),
            other.0,
            other.1,
            full(other)
        )),
        (coil, other) => Ok(coil.or(other).map(full)),
    }
}

impl TagFile {
    /// Whether most of its addresses have the form of Modbus's.
    pub fn is_for_modbus(&self) -> bool {
        let has_the_form = |address: &str| {
            let (digits, rest) = match address.trim_start_matches(['W', 'w']) {
                plain if !plain.starts_with(['H', 'h']) => split(plain),
                hex => hex[1..].split_at(
                    hex[1..].find(|c: char| !c.is_ascii_hexdigit()).unwrap_or(hex.len() - 1),
                ),
            };
            let is_suffix =
                rest.trim_start().starts_with(['.', ',', '[']) && rest.matches('.').count() <= 1;
            (1..=6).contains(&digits.len())
                && (rest.is_empty() || is_suffix)
                && (digits.len() >= 5 || address.starts_with(digits))
        };
        2 * self.tags.iter().filter(|(_, spec)| has_the_form(&spec.address)).count()
            >= self.tags.len()
    }

    /// Hands over each tag with its row, its address mended where that takes no guess.
    pub fn each_for_modbus(
        mut self,
        mut take: impl FnMut(usize, TagSpec) -> Result<(), String>,
    ) -> Result<()> {
        for (row, mut spec) in std::mem::take(&mut self.tags) {
            if spec.address.contains(',') && !spec.address.contains('[') {
                spec.address = spec.address.replace(',', ".");
            }
            if let Some(full) = lengthened(&spec).map_err(|problem| self.error((row, problem)))? {
                self.notes
                    .push((row, format!("the address {:?} is taken for {full}", spec.address)));
                spec.address = full;
            }
            take(row, spec).map_err(|problem| self.error((row, problem)))?;
        }
        self.log_notes();
        Ok(())
    }
}
