//! Numbers with a decimal point or a decimal comma, and perhaps marks between thousands.

/// The decimal marks that a file is seen to use.
#[derive(Default)]
pub struct Marks {
    point: bool,
    comma: bool,
}

/// Without the spaces and apostrophes that only ever stand between thousands.
fn tidy(text: &str) -> String {
    text.chars()
        .filter(|c| !c.is_whitespace() && !['\'', '’'].contains(c))
        .map(|c| if c == '−' { '-' } else { c })
        .collect()
}

/// Whether these could be the digits of a whole number, with `mark` between thousands.
fn is_grouped(text: &str, mark: char) -> bool {
    let mut groups = text.trim_start_matches(['-', '+']).split(mark);
    let first = groups.next().unwrap_or_default();
    (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && groups.all(|group| group.len() == 3 && group.bytes().all(|c| c.is_ascii_digit()))
}

/// The number, if this is its decimal mark.
fn read(text: &str, decimal: char) -> Option<f64> {
    let thousands = if decimal == '.' { ',' } else { '.' };
    let (whole, fraction) = text.split_once(decimal).unwrap_or((text, ""));
    let is_sound = !whole.contains(thousands) || is_grouped(whole, thousands);
    let point = if fraction.is_empty() { "" } else { "." };
    format!("{}{point}{fraction}", whole.replace(thousands, ""))
        .parse()
        .ok()
        .filter(|x: &f64| is_sound && x.is_finite())
}

impl Marks {
    pub fn learn_from(&mut self, text: &str) {
        if text.contains(['.', ',']) {
            let [point, comma] = ['.', ','].map(|mark| read(&tidy(text), mark).is_some());
            (self.point, self.comma) =
                (self.point || (point && !comma), self.comma || (comma && !point));
        }
    }

    /// `1.234` and `1,234` are read as the file's other numbers are. Failing those, the first has a decimal
    /// point in Kepware's own form of the file, with commas between cells.
    pub fn number(&self, text: &str, separator: u8) -> Result<f64, String> {
        if let Ok(whole) = text.parse::<i64>() {
            return Ok(whole as f64);
        }
        match ['.', ','].map(|mark| read(&tidy(text), mark)) {
            [Some(point), Some(comma)] if point != comma => match (self.point, self.comma) {
                (true, false) => Ok(point),
                (false, true) => Ok(comma),
                (false, false) if separator == b',' && text.contains('.') => Ok(point),
                _ => Err(format!(
                    "{text:?} could mean {point} or {comma}; write it with no mark between thousands, and with more or fewer than three decimals"
                )),
            },
            [Some(number), _] | [_, Some(number)] => Ok(number),
            [None, None] => Err(format!("{text:?} is not a number")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_with_one_reading_needs_no_others() {
        for (text, number) in [
            ("-20,5", -20.5),
            ("−20.5", -20.5),
            ("1.234,5", 1234.5),
            ("1,234,567", 1234567.0),
            ("27\u{a0}648", 27648.0),
            ("0,125", 0.125),
            ("1,5E+03", 1500.0),
        ] {
            assert_eq!(Marks::default().number(text, b';'), Ok(number));
        }
        for text in ["", "1.2.3", "12,34.5", "NaN", "inf", "5 bar", "1e999"] {
            assert!(Marks::default().number(text, b',').is_err(), "{text}");
        }
    }

    #[test]
    fn one_with_two_follows_the_file_or_is_refused() {
        let mut marks = Marks::default();
        assert_eq!(marks.number("27.648", b','), Ok(27.648));
        assert!(marks.number("27.648", b';').unwrap_err().contains("27.648 or 27648"));
        marks.learn_from("120,5");
        assert_eq!(
            [marks.number("27.648", b';'), marks.number("27,648", b';')],
            [Ok(27648.0), Ok(27.648)]
        );
    }
}
