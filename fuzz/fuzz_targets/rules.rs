//! The rule parser and the readers of numbers and dates: no panic, and no key a prefix of another.
//!
//! The input is a rule, and then a value on each further line.

#![no_main]

use slicesort_rules::{Element, KeyEvaluator, Rules, View};

struct Value<'a>(&'a [u8]);

impl Element for Value<'_> {
    type Error = std::convert::Infallible;

    fn name(&self) -> &[u8] {
        b"a"
    }

    fn only_text(&self) -> Option<&[u8]> {
        Some(self.0)
    }
}

libfuzzer_sys::fuzz_target!(|input: &str| {
    let mut lines = input.lines();
    let rules = match Rules::parse(lines.next()) {
        Ok(rules) => rules,
        Err(error) => return assert!(!error.to_string().contains(char::is_control)),
    };
    let values: Vec<_> = lines
        .filter(|value| !value.contains('\0'))
        .map(|value| value.trim_ascii().as_bytes())
        .collect();
    for key in &rules.keys {
        let mut encoded = Vec::new();
        for value in &values {
            let mut bytes = Vec::new();
            if key.push_value(Some(value), &mut bytes).is_ok() {
                encoded.push(bytes);
            }
        }
        encoded.sort();
        assert!(
            encoded.windows(2).all(|pair| pair[0] == pair[1] || !pair[1].starts_with(&pair[0]))
        );
    }

    // Each value is the text of a child `a`, for keys such as `sum(a)`.
    let (keys, out) = (&rules.keys, &mut Vec::new());
    let mut evaluator = KeyEvaluator::new(View::Literal, keys, 1 << 20);
    let mut read = || {
        evaluator.open(keys, 0..keys.len(), &Value(b""), None, out)?;
        for value in &values {
            evaluator.open(keys, 0..0, &Value(value), None, out)?;
            evaluator.close(keys, 0, out)?;
        }
        evaluator.close(keys, 0, out)
    };
    drop(read());
});
