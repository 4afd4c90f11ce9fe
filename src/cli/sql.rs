//! `slicesort sql`: a query, a script, or a prompt.

use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::ArgMatches;
use rustyline::DefaultEditor;
use rustyline::error::ReadlineError;
use rustyline::history::{FileHistory, History};
use slicesort_common::printable;

use super::args::SqlArgs;
use super::console::{Console, say};
use super::operands::{is_dash, output_to};
use super::status::{ExitStatus, done, fail, finish, refuse};
use super::stopping;
use crate::sql::datafusion::sql::sqlparser::dialect::GenericDialect;
use crate::sql::datafusion::sql::sqlparser::tokenizer::{Token, Tokenizer};
use crate::sql::{Session, Style};
use crate::urls::without_secrets;
use crate::{Error, Output};

pub fn run(args: SqlArgs, matches: &ArgMatches) -> Result<ExitStatus, Error> {
    let (console, output) = (Console::new(&args.job), args.output.filter(|path| !is_dash(path)));
    let options = console.watch(args.cluster.apply(args.job.options()), output.is_none());
    let session = Session::new(&args.document.apply(options, matches)?)?;
    let names_file =
        |query: &str| query == "-" || query.ends_with(".sql") && Path::new(query).is_file();
    let script = match (args.query, args.file) {
        (Some(query), _) if names_file(&query) => read_script(Path::new(&query)),
        (Some(query), _) => Ok(query),
        (None, Some(file)) => read_script(&file),
        (None, None) if !io::stdin().is_terminal() => read_script(Path::new("-")),
        (None, None) if output.is_some() => {
            Err("-o needs a query or --file; at the prompt, use COPY".to_owned())
        }
        (None, None) => {
            return Ok(prompt(Arc::new(session), args.format, &console)
                .unwrap_or_else(|error| refuse(&error.to_string())));
        }
    };
    match script {
        Ok(script) => {
            finish(&console, session.run(&script, output_to(output), args.format)).map(done)
        }
        Err(message) => Ok(refuse(&printable(&without_secrets(&message)))),
    }
}

fn read_script(path: &Path) -> Result<String, String> {
    let mut bytes = Vec::new();
    let read = match is_dash(path) {
        true => io::stdin().read_to_end(&mut bytes),
        false => std::fs::File::open(path).and_then(|mut file| file.read_to_end(&mut bytes)),
    };
    read.map_err(|error| format!("cannot read {}: {error}", path.display()))?;
    let text = String::from_utf8(bytes).ok().filter(|text| !text.contains('\0'));
    let text =
        text.ok_or_else(|| format!("{} is not in UTF-8; save it as that", path.display()))?;
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}

fn prompt(
    session: Arc<Session>,
    style: Option<Style>,
    console: &Console,
) -> rustyline::Result<ExitStatus> {
    let (mut editor, history) = (DefaultEditor::new()?, history_file());
    // There is no history the first time, and the prompt works without one.
    let _ = history.as_ref().map(|file| editor.load_history(file));
    say("End each statement with `;`. Ctrl-C stops a query, and Ctrl-D leaves.");
    let mut script = String::new();
    loop {
        match editor.readline(if script.is_empty() { "sql> " } else { "...> " }) {
            Ok(line)
                if script.is_empty()
                    && ["\\q", "quit", "exit"].contains(&line.trim().trim_end_matches(';')) =>
            {
                break;
            }
            Ok(line) if script.is_empty() && line.trim().is_empty() => {}
            Ok(line) => script += &format!("{line}\n"),
            Err(ReadlineError::Interrupted) => script.clear(),
            Err(ReadlineError::Eof) => break,
            Err(error) => return Err(error),
        }
        if is_complete(&script) {
            editor.add_history_entry(script.trim())?;
            let _ = history.as_ref().map(|file| remember(script.trim(), file));
            let running = Arc::clone(&session);
            let outcome = stopping::interruptible(
                move || running.interrupt(),
                || session.run(&script, Output::stdout(), style),
            );
            let _ = finish(console, outcome).inspect_err(|error| _ = fail(error));
            script.clear();
        }
    }
    Ok(ExitStatus::Done)
}

/// Whether `script` ends with a `;` that is in no string and no comment.
fn is_complete(script: &str) -> bool {
    let tokens = Tokenizer::new(&GenericDialect, script).tokenize().unwrap_or_default();
    tokens.iter().rfind(|token| !matches!(token, Token::Whitespace(_))) == Some(&Token::SemiColon)
}

/// Adds `statement` to the history of later prompts, without the secrets in its URLs.
fn remember(statement: &str, file: &Path) -> rustyline::Result<()> {
    let mut history = FileHistory::new();
    history.add(&without_secrets(statement))?;
    history.append(file)
}

fn history_file() -> Option<PathBuf> {
    let state =
        std::env::var_os("XDG_STATE_HOME").filter(|path| !path.is_empty()).map(PathBuf::from);
    let folder =
        state.or_else(|| Some(std::env::home_dir()?.join(".local/state")))?.join("slicesort");
    std::fs::create_dir_all(&folder).ok().map(|()| folder.join("history"))
}
