//! The text of the makefile that `--deps` writes.

use std::collections::{BTreeMap, BTreeSet};

use bstr::{BStr, BString, ByteSlice, ByteVec};
use odin_engine::store::Digest;

use super::entry::{Entry, Need, RECURSIVE_LINE, VERSION_LINE};
use crate::audit::make::quoting;

/// A variable that shows that make has read the file.
pub(super) const MARK: &str = "odin-source";

const OPENING: &str = "\
# The prerequisites that the makefiles lack. `odin --deps` writes this file, and keeps it up to date.
# Include it, or run `make -f Makefile -f FILE`. .EXTRA_PREREQS leaves $^ and $< as they are.

ifeq ($(filter extra-prereqs,$(.FEATURES)),)
$(error $(lastword $(MAKEFILE_LIST)) needs GNU make 4.3 or later)
endif
ifndef odin-source
odin-default-goal := $(.DEFAULT_GOAL)

# A deleted source gives way to a stamp, so that its readers are rebuilt, and only once.
odin-forget = $(if $(wildcard .odin-gone/$1),$(shell rm -f .odin-gone/$1))
odin-source = $(if $(wildcard $1),$1 $(call odin-forget,$2),.odin-gone/$2)
.odin-gone/%: ; @mkdir -p .odin-gone && touch $@

# A rule runs again if a file that it makes by the way is gone.
odin-lacks = $(if $(wildcard $1),,.odin-force)
.PHONY: .odin-force
";

const NO_MODULA: &str = "
# make takes a .mod file for Modula-2 source.
%.o: %.mod
";

const FOR_SUB_MAKES: &str = "
# Sub-makes read this file through MAKEFILES, but it must not pass for their first makefile.
odin-self := $(realpath $(lastword $(MAKEFILE_LIST)))
odin-top := $(patsubst %/,%,$(dir $(odin-self)))
ifeq ($(filter $(odin-self),$(MAKEFILES)),)
export MAKEFILES += $(odin-self)
else ifeq ($(firstword $(MAKEFILE_LIST)),$(odin-self))
MAKEFILE_LIST :=
endif
";

const CLOSING: &str = "
.DEFAULT_GOAL := $(odin-default-goal)
endif

";

/// Also gives the names that make has no way to read.
pub(super) fn write(entries: &BTreeSet<Entry>, in_sub_makes: bool) -> (BString, BTreeSet<BString>) {
    let mut sections: BTreeMap<&BStr, Section> = BTreeMap::new();
    let mut unwritable = BTreeSet::new();
    for entry in entries.iter().filter(|entry| entry.need != Need::Makes) {
        let section = sections.entry(entry.directory.as_bstr()).or_default();
        if section.add(entry).is_none() {
            unwritable.insert(bstr::join(": ", [&entry.target, &entry.file]).into());
        }
    }
    let mut body = BString::default();
    for (directory, section) in sections {
        body.push_str("\n");
        if in_sub_makes {
            body.push_str([b"ifeq ($(CURDIR),", &absolute(directory)[..], b")\n"].concat());
        }
        section.write(&mut body);
        body.push_str(if in_sub_makes { "endif\n" } else { "" });
    }

    let mut text = BString::from(OPENING);
    for (_, name, definition) in quoting::VARIABLES {
        if body.contains_str(name) {
            text.push_str(format!("{name} := {definition}\n"));
        }
    }
    let has_modules = entries
        .iter()
        .any(|entry| entry.need != Need::Makes && entry.file.ends_with(b".mod"));
    text.push_str(if has_modules { NO_MODULA } else { "" });
    text.push_str(if in_sub_makes { FOR_SUB_MAKES } else { "" });
    text.push_str(body);
    text.push_str(CLOSING);
    let heads = [VERSION_LINE]
        .into_iter()
        .chain(in_sub_makes.then_some(RECURSIVE_LINE));
    for line in heads
        .map(String::from)
        .chain(entries.iter().map(Entry::line))
    {
        text.push_str(line + "\n");
    }
    (text, unwritable)
}

/// make's text for a folder that is named from the makefile's.
fn absolute(directory: &BStr) -> BString {
    let names = Vec::from_iter(directory.split_str("/").filter(|name| name != b"."));
    let (up, down) = names.split_at(names.iter().take_while(|name| **name == b"..").count());
    let mut text = BString::from(match up.len() {
        0 => "$(odin-top)".into(),
        levels => format!("$(abspath $(odin-top){})", "/..".repeat(levels)),
    });
    for name in down {
        text.push_str("/");
        text.push_str(quoting::text(name));
    }
    text
}

/// The lines for one folder's make, by the source that they are void without.
#[derive(Default)]
struct Section(BTreeMap<BString, Block>);

#[derive(Default)]
struct Block {
    /// The targets that get each right-hand side.
    prerequisites: BTreeMap<BString, BTreeSet<BString>>,
    /// By-products, with their makers.
    by_products: BTreeMap<BString, BTreeSet<BString>>,
    /// A bare line for each keeps make going if the rule is taken out of the project.
    rules: BTreeSet<BString>,
}

impl Section {
    fn add(&mut self, entry: &Entry) -> Option<()> {
        let target = quoting::target(&entry.target)?;
        let right = match entry.need {
            Need::Wait | Need::DoubleColonWait => {
                [b"| ", &quoting::prerequisite(&entry.file)?[..]].concat()
            }
            Need::Product | Need::DoubleColonProduct => [
                b".EXTRA_PREREQS += ",
                &quoting::extra_prerequisite(&entry.file)?[..],
            ]
            .concat(),
            Need::Source | Need::Makes => {
                let stamp = format!(",{:.12})", Digest::of(&entry.file).to_string());
                let file = quoting::existing(&entry.file)?;
                [
                    b".EXTRA_PREREQS += $(call odin-source,",
                    &file[..],
                    stamp.as_bytes(),
                ]
                .concat()
            }
        };
        let by_product = match entry.maker.is_empty() {
            true => None,
            false => Some((
                quoting::target(&entry.file)?,
                quoting::prerequisite(&entry.maker)?,
            )),
        };
        let block = self
            .0
            .entry(quoting::existing(&entry.guard).unwrap_or_default())
            .or_default();
        block
            .prerequisites
            .entry(right.into())
            .or_default()
            .insert(target);
        if let Some((file, maker)) = by_product {
            block.by_products.entry(file).or_default().insert(maker);
            if let Some(file) = quoting::existing(&entry.file) {
                let right = [b".EXTRA_PREREQS += $(call odin-lacks,", &file[..], b")"].concat();
                let makers = block.prerequisites.entry(right.into()).or_default();
                makers.extend(quoting::target(&entry.maker));
            }
        }
        if matches!(entry.need, Need::Product | Need::Wait) {
            let rule = if entry.maker.is_empty() {
                &entry.file
            } else {
                &entry.maker
            };
            block.rules.extend(quoting::target(rule));
        }
        Some(())
    }

    fn write(self, text: &mut BString) {
        let mut line = |parts: &[&[u8]]| text.push_str([&parts.concat()[..], b"\n"].concat());
        let mut given_recipes = BTreeSet::new();
        for (guard, block) in self.0 {
            if !guard.is_empty() {
                line(&[b"ifneq ($(wildcard ", &guard, b"),)"]);
            }
            for (right, targets) in block.prerequisites {
                line(&[&bstr::join(" ", targets), b": ", &right]);
            }
            // An empty recipe has make look at the file again, and `+` has it do so under `-q` and `-n`
            // too. If the maker left the file alone, its readers are spared.
            for (file, makers) in block.by_products {
                let rule = [&file[..], b": ", &bstr::join(" ", makers)].concat();
                match given_recipes.insert(file) {
                    true => line(&[&quoting::before_recipe(&rule), b" ; +"]),
                    false => line(&[&rule]),
                }
            }
            if !block.rules.is_empty() {
                line(&[&bstr::join(" ", block.rules), b":"]);
            }
            if !guard.is_empty() {
                line(&[b"endif"]);
            }
        }
    }
}
