//! Numbers with a decimal point or a decimal comma.

/// Reads a finite number with a decimal point or a decimal comma. `1,234` could be either that or a
/// thousand, and is refused.
pub fn parse_decimal(text: &str) -> Result<f64, String> {
    let text = text.trim();
    let number = match text.split_once(',') {
        None => text.parse(),
        Some((whole, part)) if may_be_thousands(text, ',') => {
            return Err(format!("`{text}` is ambiguous; write {whole}.{part} or {whole}{part}"));
        }
        Some((whole, part)) => format!("{whole}.{part}").parse::<f64>(),
    };
    number.ok().filter(|n| n.is_finite()).ok_or_else(|| format!("`{text}` is not a number such as 1234.5"))
}

/// Whether `mark` could as well set off thousands as decimals, as it could in `1,234` but not in `0,234`.
pub fn may_be_thousands(text: &str, mark: char) -> bool {
    text.split_once(mark).is_some_and(|(whole, part)| {
        let is_grouped = part.len() == 3 && (1..=3).contains(&whole.len()) && whole != "0";
        is_grouped && whole.bytes().chain(part.bytes()).all(|byte| byte.is_ascii_digit())
    })
}

/// A count with its noun, as in `1 link` or `2 links`.
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
