//! Chooses each step: a change to the checkout or to the circumstances, and a call.

use odin_tests::Sandbox;

use super::super::dice::Dice;
use super::calls::{
    self, COMPILERS_VARIABLES, FLAGS, MOUNTS, OTHER_VARIABLES, PLACES, SEARCHES, UMASKS,
};
use super::help::Flags;
use super::project::{CHECKOUTS, FOLDERS, OUTPUTS, SOUGHT};

const STEPS_IN_A_ROUND: usize = 10;
const AXES_IN_A_ROUND: usize = 3;

/// Gives a folder a default ACL that grants everything, which overrides the umask there.
const SET_DEFAULT_ACL: &str = "setfacl -d -m u::rwx,g::rwx,o::rwx";

/// Something that may vary between two calls.
#[derive(Clone, Copy)]
pub enum Axis {
    Contents,
    Layout,
    Times,
    Outputs,
    Modes,
    Flags,
    Search,
    CompilersVariables,
    OtherVariables,
    Places,
    Checkout,
    Mount,
}

/// All but `Mount`, which not every machine allows.
const AXES: &[Axis] = &[
    Axis::Contents,
    Axis::Layout,
    Axis::Times,
    Axis::Outputs,
    Axis::Modes,
    Axis::Flags,
    Axis::Search,
    Axis::CompilersVariables,
    Axis::OtherVariables,
    Axis::Places,
    Axis::Checkout,
];

pub struct Step {
    pub checkout: &'static str,
    /// A script to run there first. It may name files that are absent.
    change: String,
    /// The call as it is listed, before flags were put in.
    pub template: &'static str,
    pub call: String,
    pub mount: Option<&'static str>,
}

impl Step {
    pub fn change(&self, sandbox: &Sandbox) {
        if !self.change.is_empty() {
            sandbox.bare(&format!("cd {}; set +e; {}", self.checkout, self.change));
        }
    }
}

/// What stays the same for a round.
#[derive(Default)]
struct Round {
    template: &'static str,
    /// The call with the flags that were drawn from `--help`, and the same without them.
    spellings: [String; 2],
    axes: Vec<Axis>,
    /// The two kinds of file that change.
    sought: Vec<(&'static str, &'static str)>,
    history: Vec<String>,
}

/// What may differ from one step to the next, beside the files.
struct Circumstances {
    checkout: &'static str,
    spelling: usize,
    flags: &'static str,
    search: &'static str,
    variables: [&'static str; 3],
    umask: &'static str,
    mount: Option<&'static str>,
}

const USUAL: Circumstances = Circumstances {
    checkout: CHECKOUTS[0],
    spelling: 0,
    flags: FLAGS[0],
    search: SEARCHES[0],
    variables: [COMPILERS_VARIABLES[0], OTHER_VARIABLES[0], PLACES[0]],
    umask: UMASKS[0],
    mount: None,
};

pub struct Walk {
    dice: Dice,
    listed: Flags,
    always_varied: Option<Axis>,
    round: Round,
    now: Circumstances,
}

impl Walk {
    pub fn new(seed: u64, listed: Flags, always_varied: Option<Axis>) -> Self {
        Self {
            dice: Dice(seed),
            listed,
            always_varied,
            round: Round::default(),
            now: USUAL,
        }
    }

    pub fn step(&mut self) -> Step {
        let change = if self.round.history.len().is_multiple_of(STEPS_IN_A_ROUND) {
            self.start_round()
        } else {
            let axis = self.dice.pick(&self.round.axes);
            self.vary(axis)
        };
        let now = &self.now;
        let call = self.round.spellings[now.spelling]
            .replace("$FLAGS", now.flags)
            .replace("$SEARCH", now.search);
        let call = format!(
            "umask {}; export {}; {call}",
            now.umask,
            now.variables.join(" ")
        );
        let parts = [&change, now.mount.unwrap_or_default(), &call];
        let script = Vec::from_iter(parts.into_iter().filter(|part| !part.is_empty())).join("; ");
        let line = format!("{}$ {script}", now.checkout);
        self.round.history.push(line);
        Step {
            checkout: now.checkout,
            change,
            template: self.round.template,
            call,
            mount: now.mount,
        }
    }

    /// The steps that led up to a difference.
    pub fn round_so_far(&self) -> String {
        self.round.history.join("\n")
    }

    fn start_round(&mut self) -> String {
        let dice = &mut self.dice;
        let families = [
            calls::COMPILES,
            calls::COMPILES,
            calls::LINKS,
            calls::TOOLS,
            calls::SCRIPTS,
        ];
        let family = dice.pick(&families);
        let template = dice.pick(family);
        let mut spellings = [template.to_owned(), template.to_owned()];
        let Flags { gcc, clang, linker } = &self.listed;
        for (name, listed) in [("$GCC", gcc), ("$CLANG", clang), ("$LD", linker)] {
            let mut draw = || listed[dice.below(listed.len() as u64) as usize].as_str();
            let drawn = [draw(), draw()].join(" ");
            spellings = [
                spellings[0].replace(name, &drawn),
                spellings[1].replace(name, ""),
            ];
        }
        let mut axes: Vec<_> = (0..AXES_IN_A_ROUND).map(|_| dice.pick(AXES)).collect();
        axes.extend(
            self.always_varied
                .iter()
                .flat_map(|&axis| [axis; AXES_IN_A_ROUND]),
        );
        // Most calls read one of these, so half of the changes go to them.
        let usual = [SOUGHT[0], SOUGHT[1], ("blob", "@")];
        self.round = Round {
            template,
            spellings,
            axes,
            sought: vec![dice.pick(&usual), dice.pick(SOUGHT)],
            history: Vec::new(),
        };
        self.now = Circumstances {
            spelling: usize::from(dice.below(3) == 0),
            flags: dice.pick(FLAGS),
            search: dice.pick(SEARCHES),
            ..USUAL
        };
        match dice.below(4) {
            0 => String::new(),
            _ => "cd ..; rm -rf one longer; cp -a start one; cp -a start longer".into(),
        }
    }

    /// Changes the circumstances, or gives a script that changes the checkout.
    fn vary(&mut self, axis: Axis) -> String {
        let (dice, now) = (&mut self.dice, &mut self.now);
        match axis {
            Axis::Contents => return edit(dice, &self.round.sought),
            Axis::Layout => return rearrange(dice, &self.round.sought),
            Axis::Times => {
                let files = dice.pick(&["src/y.h", "src/*", "far/*", "far/* src/x.h out/*"]);
                return format!("touch -c -d 2020-01-0{} {files}", 1 + dice.below(2));
            }
            Axis::Outputs => return prepare_outputs(dice),
            Axis::Modes => match dice.below(4) {
                0 => return format!("rm -rf out/*; {SET_DEFAULT_ACL} out"),
                1 => return "rm -rf out; mkdir out".into(),
                2 => {
                    return format!(
                        "chmod {} far/blob far/config.h out/a.?",
                        dice.pick(&[600, 755])
                    );
                }
                _ => now.umask = dice.pick(UMASKS),
            },
            Axis::Flags if dice.below(2) == 0 => now.spelling ^= 1,
            Axis::Flags => now.flags = dice.pick(FLAGS),
            Axis::Search => now.search = dice.pick(SEARCHES),
            Axis::CompilersVariables => now.variables[0] = dice.pick(COMPILERS_VARIABLES),
            Axis::OtherVariables => now.variables[1] = dice.pick(OTHER_VARIABLES),
            Axis::Places => now.variables[2] = dice.pick(PLACES),
            Axis::Checkout => now.checkout = dice.pick(CHECKOUTS),
            Axis::Mount => now.mount = Some(dice.pick(MOUNTS)),
        }
        String::new()
    }
}

fn edit(dice: &mut Dice, sought: &[(&str, &str)]) -> String {
    let (name, text) = dice.pick(sought);
    let text = text.replace('@', dice.pick(&["1", "2"]));
    let file = format!("{}/{name}", dice.pick(FOLDERS));
    match dice.below(5) {
        0 => format!("mkdir -p $(dirname {file}); echo '{text}' >{file}"),
        1 => format!("echo '{text}' >new; chmod +x new; mv new {file}"),
        2 => {
            format!("touch -r far/{name} time; echo '{text}' >far/{name}; touch -r time far/{name}")
        }
        3 => format!(
            "sed -i '1{}' src/a.c",
            dice.pick(&["i /* moved */", "s|$| /* same */|"])
        ),
        _ => format!("rm -f {{src,near,variable}}/{name}; cp -p ../start/far/{name} far/{name}"),
    }
}

fn rearrange(dice: &mut Dice, sought: &[(&str, &str)]) -> String {
    let (name, _) = dice.pick(sought);
    let (folder, other) = (dice.pick(FOLDERS), dice.pick(FOLDERS));
    match dice.below(7) {
        0 => format!("mv far/{name} {folder}/{name}"),
        1 => format!("mv {folder}/{name} {other}/{name}"),
        2 => format!("ln -sf \"$PWD/far/{name}\" near/{name}"),
        3 => format!("ln -sfn {} link", dice.pick(&["near", "far", "variable"])),
        4 => "mv near moved; mv variable near; mv moved variable".into(),
        5 => dice.pick(&["rm -rf near", "mkdir near"]).into(),
        _ => dice
            .pick(&[
                "rm ../one/built/libinner.so",
                "cp -p ../start/built/* ../one/built",
            ])
            .into(),
    }
}

/// Puts something, or nothing, where the call will write.
fn prepare_outputs(dice: &mut Dice) -> String {
    let prepare = dice.pick(&[
        ":",
        ":",
        "echo old >$name",
        "echo old >$name; ln $name $name.twin",
        "ln -s $name.target $name",
        "ar rc $name ../built/main.o",
    ]);
    let names = OUTPUTS.join(" ");
    format!("cd out && rm -rf ./* && for name in {names}; do {prepare}; done")
}
