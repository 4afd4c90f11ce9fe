//! Documents at and past each limit: how long the answer takes, and how much memory.

use std::fs::File;
use std::io::{self, BufWriter, Write};

use crate::bench::Bench;
use crate::measure::{self, MIB, Result, verdict};

type Out = BufWriter<File>;

struct Case {
    name: &'static str,
    exit_code: i32,
    /// Writes the document, given the limit on one token.
    write: fn(&mut Out, usize) -> io::Result<()>,
}

const MILLION: usize = 1_000_000;

const CASES: [Case; 13] = [
    Case { name: "a million open tags", exit_code: 2, write: |out, _| repeat(out, "<a>", MILLION) },
    Case {
        name: "exponential entities",
        exit_code: 2,
        write: |out, _| {
            write!(out, "<!DOCTYPE r [<!ENTITY e0 'ha'>")?;
            (1..=18).try_for_each(|n| {
                write!(out, "<!ENTITY e{n} '{}'>", format!("&e{};", n - 1).repeat(10))
            })?;
            write!(out, "]><r><a>&e18;</a></r>")
        },
    },
    Case {
        name: "quadratic entities",
        exit_code: 2,
        write: |out, _| {
            write!(out, "<!DOCTYPE r [<!ENTITY e '{}'>]><r><a>", "x".repeat(100_000))?;
            repeat(out, "&e;", 100_000)?;
            write!(out, "</a></r>")
        },
    },
    Case {
        name: "an unclosed quote in 300 MB of tags",
        exit_code: 2,
        write: |out, _| {
            write!(out, "<r><a b=\"").and_then(|()| repeat(out, "<a>text</a>\n", 25 * MILLION))
        },
    },
    Case {
        name: "an unclosed quote in 300 MB of text",
        exit_code: 2,
        write: |out, _| write!(out, "<r><a b=\"").and_then(|()| repeat(out, "text ", 60 * MILLION)),
    },
    Case {
        name: "an unclosed comment in 300 MB of tags",
        exit_code: 2,
        write: |out, _| {
            write!(out, "<r><!--").and_then(|()| repeat(out, "<a>text</a>\n", 25 * MILLION))
        },
    },
    Case {
        name: "a text one byte past the limit",
        exit_code: 2,
        write: |out, limit| long_texts(out, 1, limit + 1),
    },
    Case {
        name: "three texts at the limit, as keys",
        exit_code: 0,
        write: |out, limit| long_texts(out, 3, limit),
    },
    Case {
        name: "forty texts of an eighth of it",
        exit_code: 0,
        write: |out, limit| long_texts(out, 40, limit / 8),
    },
    Case {
        name: "a million attributes on one element",
        exit_code: 0,
        write: |out, _| {
            write!(out, "<r><b/><a")?;
            let letter = |n: usize| char::from(b'A' + (n % 26) as u8 + 32 * (n / 26 % 2) as u8);
            (0..MILLION).try_for_each(|n| {
                write!(
                    out,
                    " {}{}{}{}=''",
                    letter(n),
                    letter(n / 52),
                    letter(n / 2704),
                    letter(n / 140_608)
                )
            })?;
            write!(out, "/></r>")
        },
    },
    Case {
        name: "a million distinct names",
        exit_code: 0,
        write: |out, _| {
            write!(out, "<r>")?;
            (0..MILLION).try_for_each(|n| write!(out, "<n{}/>", n * 7919 % MILLION))?;
            write!(out, "</r>")
        },
    },
    Case {
        name: "300 MB of comments between two elements",
        exit_code: 0,
        write: |out, _| {
            write!(out, "<r><b/>")?;
            repeat(out, &format!("\n<!--{}-->", "c".repeat(92)), 3 * MILLION)?;
            write!(out, "\n<a/></r>")
        },
    },
    Case {
        name: "1,024 levels of 100 kB each",
        exit_code: 0,
        write: |out, _| {
            for _ in 1..1024 {
                write!(out, "<a>")?;
                (0..1000).try_for_each(|n| write!(out, "<b k='{:090}'/>", n * 7919 % 1000))?;
            }
            repeat(out, "</a>", 1023)
        },
    },
];

pub fn limits(bench: &Bench) -> Result<()> {
    const CAPS_MIB: [u64; 2] = [32, 256];
    println!("| Document | Result | {} |", CAPS_MIB.map(|cap| format!("{cap}MiB")).join(" | "));
    println!("|---|---|{}", "--:|".repeat(CAPS_MIB.len()));
    let input = bench.folder.join("limit.xml");
    for case in CASES {
        let mut cells = Vec::new();
        for cap in CAPS_MIB {
            let mut out = BufWriter::new(File::create(&input)?);
            (case.write)(&mut out, (cap * MIB / 4) as usize).and_then(|()| out.flush())?;
            let run = measure::run(&mut bench.sort(&input, cap), &bench.output())?;
            if run.exit_code != Some(case.exit_code) {
                return Err(format!(
                    "{} at {cap}MiB ended with {:?}: {}",
                    case.name, run.exit_code, run.stderr
                )
                .into());
            }
            cells.push(format!(
                "{:.0} MiB{}, {:.2} s",
                run.peak_mib,
                verdict(run.peak_mib, cap),
                run.seconds
            ));
        }
        println!(
            "| {} | {} | {} |",
            case.name,
            if case.exit_code == 0 { "sorted" } else { "refused" },
            cells.join(" | ")
        );
    }
    Ok(std::fs::remove_file(input)?)
}

fn repeat(out: &mut Out, text: &str, count: usize) -> io::Result<()> {
    (0..count).try_for_each(|_| out.write_all(text.as_bytes()))
}

/// Texts that differ only at their end, in descending order.
fn long_texts(out: &mut Out, count: u8, bytes: usize) -> io::Result<()> {
    write!(out, "<r>")?;
    for number in 0..count {
        write!(out, "\n<a>")?;
        repeat(out, "x", bytes - 2)?;
        write!(out, "{:02}</a>", count - number)?;
    }
    write!(out, "</r>")
}
