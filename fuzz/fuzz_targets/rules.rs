//! The rule parser and the readers of numbers and dates: no panic, and no key a prefix of another.
//!
//! The input is a rule, and then a value on each further line.

#![no_main]

use slicesort_rules as rules;

libfuzzer_sys::fuzz_target!(|input: &str| {
    let mut lines = input.lines();
    let rules = match rules::Rules::parse(lines.next()) {
        Ok(rules) => rules,
        Err(error) => return assert!(!error.to_string().contains(char::is_control)),
    };
    let values: Vec<_> = lines
        .filter(|value| !value.contains('\0'))
        .map(|value| value.trim_ascii().as_bytes())
        .collect();
    for key in &rules.keys {
        let mut sum = rules::Sum::default();
        let mut encoded = Vec::new();
        for value in &values {
            let _ = sum.add(value, &key.format);
            let mut bytes = Vec::new();
            if key.append(&mut bytes, |out| key.format.encode(value, out)).is_ok() {
                encoded.push(bytes);
            }
        }
        sum.encode(&mut Vec::new());
        encoded.sort();
        assert!(
            encoded.windows(2).all(|pair| pair[0] == pair[1] || !pair[1].starts_with(&pair[0]))
        );
    }
});
