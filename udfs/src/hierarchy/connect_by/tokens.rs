//! Turning Oracle's operators into calls, which the parser reads anywhere and binds rightly.

use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan, Word};

use super::pseudo::{PRIOR, ROOT};

/// The call that stands first in an `ORDER BY` for the word in `ORDER SIBLINGS BY`.
pub(super) const SIBLINGS: &str = "SIBLINGS";

/// The `tokens` of a script, with calls for `PRIOR x`, `CONNECT_BY_ROOT x` and `SIBLINGS` in each
/// statement that has a `CONNECT BY`.
pub(crate) fn respell_operators(tokens: Vec<TokenWithSpan>) -> Vec<TokenWithSpan> {
    let mut respelled = Vec::with_capacity(tokens.len());
    for statement in tokens.split_inclusive(|token| token.token == Token::SemiColon) {
        let words: Vec<_> =
            statement.iter().filter(|token| !matches!(token.token, Token::Whitespace(_))).collect();
        if words.windows(2).any(|pair| {
            (is_word(pair[0], "CONNECT") || is_word(pair[0], SIBLINGS)) && is_word(pair[1], "BY")
        }) {
            respell(&words, &mut respelled);
        } else {
            respelled.extend_from_slice(statement);
        }
    }
    respelled
}

fn is_word(token: &TokenWithSpan, wanted: &str) -> bool {
    matches!(&token.token, Token::Word(Word { value, quote_style: None, .. }) if value.eq_ignore_ascii_case(wanted))
}

fn respell(tokens: &[&TokenWithSpan], out: &mut Vec<TokenWithSpan>) {
    let (mut index, mut operand_ends) = (0, Vec::new());
    while let Some(&token) = tokens.get(index) {
        let here = |new: Token| TokenWithSpan::new(new, token.span);
        let call = |name: &str| {
            [
                Token::Word(Word {
                    value: name.to_owned(),
                    quote_style: None,
                    keyword: Keyword::NoKeyword,
                }),
                Token::LParen,
            ]
            .map(here)
        };
        let (is_qualified, rest) =
            (index > 0 && tokens[index - 1].token == Token::Period, &tokens[index + 1..]);
        let operator = [PRIOR, ROOT].into_iter().find(|name| !is_qualified && is_word(token, name));
        if let Some((name, length)) = operator.zip(operand_length(rest)) {
            out.extend(call(name));
            operand_ends.push(index + length);
        } else if is_word(token, SIBLINGS)
            && index > 0
            && is_word(tokens[index - 1], "ORDER")
            && rest.first().is_some_and(|next| is_word(next, "BY"))
        {
            out.push(rest[0].clone());
            out.extend(call(SIBLINGS).into_iter().chain([Token::RParen, Token::Comma].map(here)));
            index += 1;
        } else {
            out.push(token.clone());
        }
        while operand_ends.pop_if(|end| *end == index).is_some() {
            out.push(here(Token::RParen));
        }
        index += 1;
    }
}

/// How many of `tokens` a unary operator before them takes: a name, a constant, a call, or brackets.
fn operand_length(tokens: &[&TokenWithSpan]) -> Option<usize> {
    let token = |index: usize| tokens.get(index).map(|token| &token.token);
    let mut length = usize::from(matches!(
        token(0)?,
        Token::Word(_) | Token::Number(..) | Token::SingleQuotedString(_)
    ));
    while length > 0 && token(length) == Some(&Token::Period) && token(length + 1).is_some() {
        length += 2;
    }
    let mut depth = 0;
    while depth > 0 || token(length) == Some(&Token::LParen) {
        depth += i32::from(*token(length)? == Token::LParen)
            - i32::from(*token(length)? == Token::RParen);
        length += 1;
    }
    (length > 0).then_some(length)
}
