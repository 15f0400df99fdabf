//! What each builtin does.

use std::fs::File;
use std::io::Read;
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use foldhash::HashSet;

use super::{Interpreter, Phase};
use crate::syntax::{Builtin, Token};
use crate::value::List;
use crate::{Description, Error, Line, Word, limits};

impl Interpreter<'_> {
    /// Carries out a test, or posts a rule, which counts as a test that fails.
    pub(super) fn guard_holds(&mut self, guard: Builtin, line: &Line) -> Result<bool, Error> {
        let [first, second, third] = self.operands(guard, line)?;
        let variables = &self.variables;
        match guard {
            Builtin::If => {
                let set = |side| variables.words(side).map(HashSet::from_iter);
                return Ok(set(first)? == set(third)?);
            }
            Builtin::Ifdef => return Ok(variables.value(line.variable()?).is_some()),
            Builtin::Ifndef => return Ok(variables.value(line.variable()?).is_none()),
            Builtin::Ifhash => return Ok(starts_with_hash(&self.file(first)?)),
            Builtin::Iftemp => return Ok(variables.names.is_temporary(&self.file(first)?)),
            Builtin::Else => return Ok(!self.last_test),
            Builtin::Transform => {
                let (input, output) = (self.suffix(first)?, self.suffix(second)?);
                self.rules.transform(input, output, line);
            }
            Builtin::Combine => {
                let (inputs, output) = (variables.words(first)?, self.suffix(second)?);
                self.rules.combine(inputs, output, line);
            }
            Builtin::Arg => self.post_arg_rule(line),
            _ => unreachable!("`{}` is no guard", guard.name()),
        }
        Ok(false)
    }

    /// Carries out a builtin that takes no body.
    pub(super) fn builtin(&mut self, builtin: Builtin, line: &Line) -> Result<(), Error> {
        let [first, second, _] = self.operands(builtin, line)?;
        match builtin {
            Builtin::Apply => self.apply(self.suffix(first)?, self.suffix(second)?)?,
            Builtin::Compile => self.compile()?,
            Builtin::Error => {
                let words = self.variables.words(&line.tokens()[1..])?;
                return Err(Error::Stated(bstr::join(" ", words).into()));
            }
            Builtin::Import => self.import(line.variable()?)?,
            Builtin::Include => self.include(line, first)?,
            Builtin::Mktemp => {
                let suffix = (!second.is_empty())
                    .then(|| self.suffix(second))
                    .transpose()?;
                let name = self.new_temporary(suffix.as_deref().unwrap_or_default())?;
                self.variables
                    .set(line.variable()?, Some(List::of_words([name])))?;
            }
            Builtin::Numeric => check_number(&self.variables.word(first, "a number")?)?,
            Builtin::Prefer => self
                .rules
                .prefer(self.suffix(first)?, self.suffix(second)?, line),
            Builtin::Scan => self.scan()?,
            Builtin::Stop => self.stop = Some(self.suffix(first)?),
            Builtin::Temporary => self.mark_temporary(&self.file(first)?),
            Builtin::Treat => self.treat(&self.file(first)?, self.suffix(second)?),
            Builtin::Uncached => self.command(&line.tokens()[1..], true)?,
            Builtin::Unset => _ = self.variables.set(line.variable()?, None)?,
            _ => unreachable!("`{}` is a guard", builtin.name()),
        }
        Ok(())
    }

    /// The operands of a builtin that is well formed and allowed in this phase.
    fn operands<'l>(&self, builtin: Builtin, line: &'l Line) -> Result<[&'l [Token]; 3], Error> {
        check_phase(builtin, self.phase)?;
        line.operands(builtin)
    }

    fn suffix(&self, operand: &[Token]) -> Result<Word, Error> {
        self.variables.word(operand, "a suffix")
    }

    fn file(&self, operand: &[Token]) -> Result<Word, Error> {
        self.variables.word(operand, "a file's name")
    }

    fn import(&mut self, name: &Word) -> Result<(), Error> {
        if let Some(value) = std::env::var_os(name.as_os_str()) {
            let words =
                split_imported(value.as_bytes()).map(|word| self.variables.names.word(word));
            self.variables.set(name, Some(List::of_words(words)))?;
        }
        Ok(())
    }

    fn include(&mut self, line: &Line, name: &[Token]) -> Result<(), Error> {
        if self.usage.include_depth == limits::INCLUDE_DEPTH {
            return Err(past_include_limit(limits::INCLUDE_DEPTH, "levels deep"));
        }
        let description = match self.included.get(&line.identity()) {
            Some(description) => description.clone(),
            None => self.read_included(line, name)?,
        };
        self.usage.include_depth += 1;
        self.run_lines(&description, 0..description.statements().len())?;
        self.usage.include_depth -= 1;
        Ok(())
    }

    fn read_included(&mut self, line: &Line, name: &[Token]) -> Result<Description, Error> {
        if self.included.len() == limits::INCLUDES {
            return Err(past_include_limit(limits::INCLUDES, "files"));
        }
        let name = self.variables.word(name, "a description's name")?;
        let description = line.description.find_included(name.as_os_str())?;
        self.usage.included_tokens += description.size();
        if self.usage.included_tokens > limits::TOKENS {
            return Err(past_include_limit(limits::TOKENS, "words"));
        }
        self.included.insert(line.identity(), description.clone());
        self.load(&description);
        Ok(description)
    }

    pub(super) fn new_temporary(&mut self, suffix: &[u8]) -> Result<Word, Error> {
        let name = self.host.temporary(suffix)?.into_os_string().into_vec();
        Ok(self.variables.names.temporary(&name))
    }

    fn mark_temporary(&mut self, file: &Word) {
        let name = self.variables.names.temporary(file);
        if self
            .descriptions
            .iter()
            .any(|description| description.spells(file))
        {
            self.pinned.push(name);
        }
    }
}

pub(crate) fn check_phase(builtin: Builtin, phase: Phase) -> Result<(), Error> {
    let refusal = match (builtin, phase) {
        (Builtin::Scan | Builtin::Compile, Phase::Scanning | Phase::Compiling) => {
            "cannot stand in the body of a rule"
        }
        (_, Phase::Compiling) if builtin.is_preparation() => {
            "comes too late once files are being compiled"
        }
        (Builtin::Apply, phase) if phase != Phase::Compiling => {
            "belongs in the body of a `transform` or a `combine`"
        }
        _ => return Ok(()),
    };
    Err(Error::fault(format!("`{}` {refusal}", builtin.name())))
}

fn past_include_limit(limit: usize, unit: &str) -> Error {
    Error::fault(format!("the includes go past the limit of {limit} {unit}"))
}

fn starts_with_hash(file: &Word) -> bool {
    let mut first = [0];
    let read = File::open(file.as_path()).and_then(|mut file| file.read_exact(&mut first));
    read.is_ok() && first == *b"#"
}

fn check_number(word: &Word) -> Result<(), Error> {
    let ([b'+' | b'-', digits @ ..] | digits) = &word[..];
    if digits.is_empty() || !digits.iter().all(u8::is_ascii_digit) {
        let message = [b"\"", &word[..], b"\" is not a number"].concat();
        return Err(Error::Stated(message.into()));
    }
    Ok(())
}

/// Splits at white space and colons. An empty field before a colon is the current folder.
fn split_imported(value: &[u8]) -> impl Iterator<Item = &[u8]> {
    value
        .split_inclusive(|&byte| byte == b':')
        .flat_map(|field| {
            let field = match field.trim_ascii() {
                b":" => b".",
                field => field.strip_suffix(b":").unwrap_or(field),
            };
            field
                .split(u8::is_ascii_whitespace)
                .filter(|word| !word.is_empty())
        })
}
