//! An index of a file's `arg` lines, by which they are posted and tried without being read.

use super::{Builtin, Dialect, Kind, Program, Token};

#[derive(Clone, Copy, Debug)]
pub(crate) struct ArgRule {
    pub lead: Lead,
    /// The index of its statement.
    pub line: u32,
    /// How many further rules follow with nothing to run in between. They are posted together.
    pub run: u32,
}

impl Program {
    pub(super) fn index_arg_rules(&mut self) {
        let mut rules: Vec<ArgRule> = Vec::new();
        for (line, statement) in self.statements.iter().enumerate().rev() {
            if statement.kind == Kind::Builtin(Builtin::Arg) {
                let follows = |next: &&ArgRule| self.leads_to(line, next.line as usize);
                rules.push(ArgRule {
                    lead: Lead::of_patterns(&self.tokens[statement.tokens()][1..]),
                    line: line as u32,
                    run: rules.last().filter(follows).map_or(0, |next| next.run + 1),
                });
            }
        }
        rules.reverse();
        self.arg_rules = rules;
    }

    /// Whether the `arg` at `line` has no fault to report, and `next` is the line to run after it.
    fn leads_to(&self, line: usize, next: usize) -> bool {
        let own = &self.statements[line];
        let body = own.body();
        let after = if body.start == line + 1 {
            body.end
        } else {
            line + 1
        };
        // In the other dialects every line can be traced.
        self.dialect == Dialect::Call
            && (own.indent, self.statements[next].indent) == (0, 0)
            && own.tokens().len() > 1
            && !body.is_empty()
            && (self.statements.get(after..next))
                .is_some_and(|between| between.iter().all(|other| other.kind == Kind::Null))
    }
}

/// The first bytes that a rule asks for, packed so that most rules are ruled out in one comparison.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Lead {
    pub bytes: u64,
    pub mask: u64,
}

impl Lead {
    pub fn of_patterns(patterns: &[Token]) -> Lead {
        match patterns {
            [Token::Word(word), ..] => Lead {
                mask: u64::MAX,
                ..Lead::of(word)
            },
            [Token::StringStart, Token::Word(letters), ..] => Lead::of(letters),
            _ => Lead::of(b""),
        }
    }

    pub fn of(text: &[u8]) -> Lead {
        let first = text.iter().take(size_of::<u64>()).rev();
        first.fold(Lead { bytes: 0, mask: 0 }, |lead, &byte| Lead {
            bytes: lead.bytes << 8 | u64::from(byte),
            mask: lead.mask << 8 | 0xff,
        })
    }

    pub fn admits(self, argument: Lead) -> bool {
        argument.bytes & self.mask == self.bytes
    }
}
