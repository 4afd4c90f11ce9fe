//! Sizes as people type them.

/// Reads `128MiB`, `2GB`, `512M`, `1.5g` or a number of bytes. `GB` is decimal; `G` and `GiB` are not.
///
/// # Errors
///
/// Advice on how to write a size, if `text` is none.
pub fn parse(text: &str) -> Result<u64, String> {
    let advice = || "write a size such as 128MiB, 2GB or 512M".to_owned();
    let text = text.trim().to_ascii_lowercase();
    let (number, unit) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()));
    let number: f64 = number.parse().map_err(|_| advice())?;
    let mut unit = unit.trim_start().chars();
    let scale = match (unit.next(), unit.as_str()) {
        (None | Some('b'), "") => 1.0,
        (Some(prefix), suffix @ ("" | "i" | "ib" | "b")) => {
            let power = 1 + "kmgt".find(prefix).ok_or_else(advice)? as i32;
            if suffix == "b" { 1000f64.powi(power) } else { 1024f64.powi(power) }
        }
        _ => return Err(advice()),
    };
    Ok((number * scale).round() as u64)
}

#[cfg(test)]
mod tests {
    use super::parse;

    #[test]
    fn reads_binary_and_decimal_units() {
        let sizes = [
            ("128MiB", 128 << 20),
            ("2GB", 2_000_000_000),
            ("512M", 512 << 20),
            ("1.5 g", 3 << 29),
            ("0", 0),
            ("7B", 7),
            ("64Ki", 65536),
        ];
        for (text, bytes) in sizes {
            assert_eq!(parse(text), Ok(bytes), "{text}");
        }
    }

    #[test]
    fn refuses_anything_else() {
        for text in ["", "MiB", "-1M", "1,5G", "12 apples", "1e9", "1.2.3M", "5é"] {
            assert!(parse(text).is_err(), "{text}");
        }
    }
}
