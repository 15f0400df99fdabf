//! `odin --doctor`: checks all that caching rests on, and names a remedy for what is amiss.

use std::env;
use std::ffi::OsStr;
use std::fmt::Display;
use std::io::Write;
use std::path::Path;
use std::process::ExitCode;

use anyhow::Result;
use odin_descr::shipped::compiler_names;
use odin_engine::observe;
use odin_engine::store::Cache;
use odin_remote::{Ailment, CacheUrl, Offer, Options};

use super::figures::size;
use super::links;
use super::style::{BAD, BOLD, DIM, GOOD, WARY};
use super::wording::shell_word;
use crate::link::real_compiler;
use crate::settings::Settings;

/// With less room than this on its disk, the cache will soon stop storing.
const LITTLE_ROOM: u64 = 100 << 20;

enum Finding {
    Fine(String),
    /// Worth knowing, and perhaps intended.
    Note(String, Remedy),
    Fault(String, Remedy),
}

type Remedy = String;

use Finding::{Fault, Fine, Note};

/// Fails if any check finds a fault.
pub(crate) fn examine(settings: &Settings) -> Result<ExitCode> {
    let path = env::var_os("PATH").unwrap_or_default();
    let checks: [(&str, &dyn Fn() -> Vec<Finding>); 6] = [
        ("settings", &|| check_settings(settings)),
        ("links", &|| vec![check_links(&path)]),
        ("compilers", &|| check_compilers(&path)),
        ("observer", &|| vec![check_observer()]),
        ("cache", &|| vec![check_cache(&settings.cache())]),
        ("remote", &|| check_remote(settings)),
    ];
    let mut status = ExitCode::SUCCESS;
    for (mut subject, check) in checks {
        for finding in check() {
            let (mark, style, text, remedy) = match &finding {
                Fine(text) => ("ok", GOOD, text, None),
                Note(text, remedy) => ("note", WARY, text, Some(remedy)),
                Fault(text, remedy) => ("FAULT", BAD, text, Some(remedy)),
            };
            outln!(
                "{BOLD}{:10}{BOLD:#} {style}{mark:5}{style:#}  {text}",
                std::mem::take(&mut subject)
            )?;
            if let Some(remedy) = remedy {
                outln!("{:17} {DIM}remedy:{DIM:#} {remedy}", "")?;
            }
            if matches!(finding, Fault(..)) {
                status = ExitCode::FAILURE;
            }
        }
    }
    Ok(status)
}

fn check_settings(settings: &Settings) -> Vec<Finding> {
    let faults = settings.faults.iter().map(|fault| {
        let remedy = match (fault.line(), fault.path()) {
            (Some(line), Some(file)) => format!("mend {file}:{line}"),
            _ => "mend it; until then, compiles do without that value".into(),
        };
        Fault(fault.message().into(), remedy)
    });
    let mut findings = Vec::from_iter(faults);
    let warnings = settings.warnings().into_iter();
    findings.extend(warnings.map(|warning| Note(warning.text, warning.remedy.into())));
    if settings.disabled {
        let remedy = "unset ODINDISABLE, or remove `disable` from the settings";
        findings.push(Note("caching is disabled".into(), remedy.into()));
    }
    if findings.is_empty() {
        let files = settings.files.iter();
        findings.extend(files.map(|file| Fine(file.display().to_string())));
    }
    if findings.is_empty() {
        findings.push(Fine("no config.toml".into()));
    }
    findings
}

fn check_links(path: &OsStr) -> Finding {
    if let Err(error) = links::acd() {
        return Fault(error.to_string(), "install Odin again".into());
    }
    let holds_links =
        |directory: &Path| compiler_names().any(|name| links::is_ours(&directory.join(name)));
    let Some(directory) = env::split_paths(path).find(|directory| holds_links(directory)) else {
        let remedy = "build with `odin --exec make`, or run `odin --link DIR`";
        return Note("none are on PATH".into(), remedy.into());
    };
    let shown = shell_word(&directory);
    for name in compiler_names().filter(|name| real_compiler(name.as_ref(), path).is_some()) {
        let link = directory.join(name);
        let first = which::which_in(name, Some(path), ".").ok();
        match first {
            Some(first) if links::is_ours(&first) => {}
            _ if !links::is_ours(&link) => {
                return Note(
                    format!("{shown} has no link for {name}"),
                    format!("odin --link {shown}"),
                );
            }
            Some(first) if link.exists() => {
                let text = format!("{} comes before {shown} on PATH", first.display());
                return Fault(text, format!("export PATH={shown}:\"$PATH\""));
            }
            _ => {
                return Fault(
                    format!("{} leads nowhere", link.display()),
                    format!("odin --link {shown}"),
                );
            }
        }
    }
    Fine(format!("{shown} is first on PATH"))
}

fn check_compilers(path: &OsStr) -> Vec<Finding> {
    let mut findings =
        Vec::from_iter(compiler_names().filter_map(|name| check_compiler(name, path)));
    if findings.is_empty() {
        findings.push(Fault(
            "there is no compiler on PATH".into(),
            "install gcc or clang".into(),
        ));
    }
    for variable in ["CC", "CXX", "FC"] {
        let value = env::var(variable).unwrap_or_default();
        let program = Path::new(value.split_whitespace().next().unwrap_or_default());
        if program.is_absolute() && !program.ends_with("acd") && !links::is_ours(program) {
            let text = format!("${variable} is a path, so builds go around the links");
            let launched = shell_words::quote(&format!("acd {value}")).into_owned();
            findings.push(Note(text, format!("export {variable}={launched}")));
        }
    }
    findings
}

fn check_compiler(name: &str, path: &OsStr) -> Option<Finding> {
    let Some(found) = real_compiler(name.as_ref(), path) else {
        let link = which::which_in(name, Some(path), ".").ok()?;
        let text = format!("{name:8}  has a link, but is not installed");
        return Some(Note(
            text,
            format!("odin --link {}", shell_word(link.parent()?)),
        ));
    };
    let real = found.canonicalize().unwrap_or_else(|_| found.clone());
    let mut text = format!("{name:8}  {}", found.display());
    if real != found {
        text += &format!(" {DIM}-> {}{DIM:#}", real.display());
    }
    Some(if real.ends_with("ccache") || real.ends_with("sccache") {
        Note(text, "take the other cache's links off PATH".into())
    } else {
        Fine(text)
    })
}

fn check_observer() -> Finding {
    match observe::probe() {
        Ok(observer) => Fine(observer.into()),
        Err(cause) => {
            let remedy = if env::var_os("ODINOBSERVER").is_some() {
                "unset ODINOBSERVER"
            } else {
                "allow seccomp filters or ptrace in this sandbox; until then, no compile is cached"
            };
            Fault(format!("none works here: {cause}"), remedy.into())
        }
    }
}

fn check_cache(cache: &Cache) -> Finding {
    let remedy = "set ODIN to a directory that you can write";
    let Some(root) = cache.root() else {
        return Fault("neither ODIN nor HOME is set".into(), remedy.into());
    };
    let written = cache
        .prepare()
        .and_then(|()| tempfile::tempfile_in(root)?.write_all(b"probe"));
    if let Err(error) = written {
        return Fault(
            format!("cannot write in {}: {error}", root.display()),
            remedy.into(),
        );
    }
    let text = format!(
        "{} holds {} of {}",
        root.display(),
        size(cache.size()),
        size(cache.max_size())
    );
    match rustix::fs::statvfs(root).map(|disk| disk.f_bavail.saturating_mul(disk.f_frsize)) {
        Ok(room) if room < LITTLE_ROOM => Note(
            format!("{text}, but its disk has only {} free", size(room)),
            "lower ODINMAXSIZE and run `odin --gc`".into(),
        ),
        _ => Fine(text),
    }
}

fn check_remote(settings: &Settings) -> Vec<Finding> {
    let (remote, cache) = (&settings.remote, &settings.cache());
    let has_headers = !remote.options.headers.is_empty();
    let exposure = |server: &dyn Display| {
        let text = format!("{server} is sent your credentials unencrypted");
        Note(text, "use grpcs://, https:// or rediss://".into())
    };
    let mut findings = Vec::new();
    if let Some(url) = &remote.cache {
        let must_execute = remote.executors().any(|host| Some(host) == url.address());
        let offer = url.probe(&remote.options, cache);
        findings.push(check_offer(url, offer, must_execute, &remote.options));
        if url.is_exposed() && (has_headers || url.has_credentials()) {
            findings.push(exposure(url));
        }
    }
    let shared = remote.cache.as_ref().and_then(CacheUrl::address);
    for address in remote.executors().filter(|&host| Some(host) != shared) {
        let offer = remote.server(address, cache).probe();
        findings.push(check_offer(address, offer, true, &remote.options));
        if address.is_exposed() && has_headers {
            findings.push(exposure(address));
        }
    }
    if let Some(command) = remote.prefix.first() {
        findings.push(match which::which(command) {
            Ok(path) => Fine(format!("compiles run through {}", path.display())),
            Err(_) => Fault(
                format!("the prefix command {} is not found", command.display()),
                "install it, or unset ODINPREFIX".into(),
            ),
        });
    }
    if findings.is_empty() {
        findings.push(Fine("none is set".into()));
    }
    findings
}

fn check_offer(
    server: &dyn Display,
    offer: Result<Offer, Ailment>,
    must_execute: bool,
    options: &Options,
) -> Finding {
    let offer = match offer {
        Ok(offer) => offer,
        Err(Ailment { cause, remedy }) => {
            return Fault(format!("cannot use {server}: {cause}"), remedy.into());
        }
    };
    if must_execute && !offer.executes {
        let remedy = "take it out of ODINBUILDHOSTS; as a cache, it goes in ODINREMOTE";
        return Fault(format!("{server} executes nothing"), remedy.into());
    }
    let cache = match (offer.takes_results, options.read_only) {
        (_, true) => "a cache, used read-only",
        (true, false) => "a writable cache",
        (false, false) => "a read-only cache",
    };
    let execution = if offer.executes { "with" } else { "without" };
    Fine(format!("{server}: {cache}, {execution} execution"))
}
